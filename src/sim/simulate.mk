# `make simulate` is the long mode of the simulator: 100,000 random runs, then 1,000 random pairs
# of links, and as many links in each situation. A failure prints its seed, and SIM_SEED=N in the
# environment reruns it.

.PHONY: simulate

SIMULATE = cargo test $(CARGO_FLAGS) --release --lib -- --nocapture

simulate:
	SIM_RUNS=100000 $(SIMULATE) sim::tests::random_runs
	SIM_RUNS=5000 $(SIMULATE) sim::tests::priority_runs
	SIM_RUNS=1000 $(SIMULATE) sim::tests::path_goals::random_pairs
	SIM_RUNS=1000 $(SIMULATE) sim::tests::random_links
