//! A seeded fuzzer for all that the library reads from outside. `docs/fuzzing.md` describes it.

mod forge;
mod lanes;
pub mod mutate;
mod packets;
mod paths;
mod regressions;
mod runner;
mod session;
mod stored;

pub use runner::fuzz;

mod targets {
    use super::session::Framing::{Classic, Encrypted, Native};
    use super::{fuzz, packets, stored};

    #[test]
    fn handshake() {
        fuzz("handshake", 100, packets::handshake);
    }

    #[test]
    fn offer() {
        fuzz("offer", 100, packets::offer);
    }

    #[test]
    fn classic() {
        fuzz("classic", 300, |rng| packets::in_traffic(Classic, rng));
    }

    #[test]
    fn native() {
        fuzz("native", 600, |rng| packets::in_traffic(Native, rng));
    }

    #[test]
    fn encrypted() {
        fuzz("encrypted", 300, |rng| packets::in_traffic(Encrypted, rng));
    }

    #[test]
    fn radios() {
        fuzz("radios", 250, packets::on_several_paths);
    }

    #[test]
    fn flood() {
        fuzz("flood", 20, packets::flood);
    }

    #[test]
    fn saved() {
        fuzz("saved", 200, stored::saved_state);
    }

    #[test]
    fn recorded() {
        fuzz("recorded", 50, stored::recorded_state);
    }

    #[test]
    fn config() {
        fuzz("config", 100, stored::configuration);
    }

    #[test]
    fn status() {
        fuzz("status", 1000, stored::status);
    }
}
