//! Position reports in the Cursor-on-Target format, from a team that moves about.

use rand::RngExt;
use rand::rngs::StdRng;

struct Unit {
    uid: u64,
    place: [f64; 3],
    battery: u8,
}

pub struct Team {
    units: Vec<Unit>,
    /// Since midnight.
    millis: u64,
    rng: StdRng,
}

impl Team {
    pub fn new(size: usize, mut rng: StdRng) -> Self {
        let unit = |_| Unit {
            uid: rng.random(),
            place: [47.0, 11.0, 900.0].map(|near| near + rng.random_range(0.0..0.5)),
            battery: rng.random_range(20..100),
        };
        Self { units: (0..size).map(unit).collect(), millis: 36_000_000, rng }
    }

    /// The next report, from any unit.
    pub fn report(&mut self) -> Vec<u8> {
        let Self { units, millis, rng } = self;
        *millis += rng.random_range(1..200);
        let index = rng.random_range(0..units.len());
        let Unit { uid, place, battery } = &mut units[index];
        for (value, step) in place.iter_mut().zip([1e-4, 1e-4, 2.0]) {
            *value += rng.random_range(-step..step);
        }
        let ([lat, lon, height], [time, stale]) = (*place, [*millis, *millis + 120_000].map(clock));
        let (course, speed) = (rng.random_range(0.0..360.0), rng.random_range(0.0..9.0));
        let group = ["Cyan", "Green", "Orange", "Magenta"][index % 4];
        format!(
            r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?><event version="2.0" uid="ANDROID-{uid:016x}" type="a-f-G-U-C" time="{time}" start="{time}" stale="{stale}" how="m-g"><point lat="{lat:.7}" lon="{lon:.7}" hae="{height:.1}" ce="9.9" le="9999999.0"/><detail><takv os="34" version="5.1.0.12 (7a3c91e2).1712345678-CIV" device="RUGGED HANDSET 7" platform="ATAK-CIV"/><contact endpoint="192.0.2.{index}:4242:tcp" callsign="RAVEN-{index}"/><uid Droid="RAVEN-{index}"/><precisionlocation altsrc="GPS" geopointsrc="GPS"/><__group role="Team Member" name="{group}"/><status battery="{battery}"/><track course="{course:.2}" speed="{speed:.2}"/></detail></event>"#
        )
        .into_bytes()
    }
}

fn clock(millis: u64) -> String {
    let (hours, minutes, seconds) = (millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60);
    format!("2026-05-04T{hours:02}:{minutes:02}:{seconds:02}.{:03}Z", millis % 1000)
}
