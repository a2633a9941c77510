//! Holds a share against a flow that fills the queue whatever we do, such as TCP CUBIC.

const ROUNDS_TO_BE_SURE: u32 = 3;
const CUT_ON_LOSS: f64 = 0.7;

/// One round, as the rival detector sees it.
#[derive(Clone, Copy, Debug)]
pub struct Round {
    pub is_deep: bool,
    pub queue: f64,
    pub carried: f64,
    pub had_loss: bool,
    pub rtt: f64,
    pub full_packet: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Rival {
    /// A window in bytes that behaves like TCP's, while a rival is seen.
    pub window: Option<f64>,
    stuck_rounds: u32,
    /// What was carried before the queue got deep.
    calm_rate: f64,
    last_queue: f64,
    just_cut: bool,
}

impl Rival {
    pub fn end_round(&mut self, round: Round) {
        if !round.is_deep {
            (self.stuck_rounds, self.calm_rate) = (0, round.carried);
        } else if round.queue > 0.9 * self.last_queue {
            self.stuck_rounds = self.stuck_rounds.saturating_add(1);
        } else {
            self.stuck_rounds = self.stuck_rounds.saturating_sub(1);
        }
        self.last_queue = round.queue;

        if let Some(window) = &mut self.window {
            self.just_cut = round.had_loss && !self.just_cut;
            // A whole packet a round would let a few flows with tiny windows flood a short queue.
            let growth = round.full_packet.min(*window / 10.0);
            *window = if self.just_cut { *window * CUT_ON_LOSS } else { *window + growth };
        } else if self.stuck_rounds >= ROUNDS_TO_BE_SURE && round.carried < 0.9 * self.calm_rate {
            // We gave way and the queue stayed, so it is not ours.
            self.window = Some(self.calm_rate.min(2.0 * round.carried) * round.rtt);
        }
    }
}
