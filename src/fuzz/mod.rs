//! A seeded fuzzer for all that the library reads from outside. `docs/fuzzing.md` describes it.

mod forge;
mod lanes;
mod mutate;
mod packets;
mod paths;
mod regressions;
mod runner;
mod session;
mod stored;

mod targets {
    use super::runner::fuzz;
    use super::session::Framing::{Classic, Encrypted, Native};
    use super::{packets, stored};

    #[test]
    fn handshake() {
        fuzz("handshake", 100, packets::handshake);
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
    fn config() {
        fuzz("config", 100, stored::configuration);
    }

    #[test]
    fn status() {
        fuzz("status", 1000, stored::status);
    }
}
