//! Narrowing down where a switch leaves its side.

use crate::stepping::Time;

/// Two times, and a switching function there. Its side holds at the first and not at the second.
#[derive(Clone, Copy)]
pub(super) struct Bracket {
    pub times: [Time; 2],
    pub values: [f64; 2],
}

impl Bracket {
    fn width(&self) -> f64 {
        self.times[1].since(self.times[0])
    }

    /// Narrows to `resolution`, or until both values are within `noise`. `at` gives the value at a time, and
    /// whether the side holds.
    pub fn narrow(&mut self, resolution: f64, noise: f64, mut at: impl FnMut(Time) -> (f64, bool)) {
        let mut test = |bracket: &mut Self, t: Time| {
            let (g, holds) = at(t);
            let end = usize::from(!holds);
            (bracket.times[end], bracket.values[end]) = (t, g);
            g
        };
        // Secants through the newest point and the best before it, and bisection whenever three of them have not halved the bracket.
        let (mut newest, mut goal) = (*self, 0.5 * self.width().abs());
        for count in 1..600 {
            let (width, [first, second]) = (self.width(), self.values);
            if width.abs() <= 2.0 * resolution || (first.abs() <= noise && second.abs() <= noise) {
                break;
            }
            let slope = (newest.values[1] - newest.values[0]) / newest.width();
            let end = usize::from(second.abs() < first.abs());
            // Going a little too far closes the bracket from its other end.
            let least = resolution.max(0.25 * noise / slope.abs()).min(0.5 * width.abs());
            let toward = if end == 0 { width } else { -width };
            let secant = -self.values[end] / slope / toward;
            let is_slow = count % 4 == 0 && width.abs() > std::mem::replace(&mut goal, 0.5 * width.abs());
            let part =
                if is_slow || !(0.0..0.9).contains(&secant) { 0.5 } else { secant.max(least / width.abs()) };
            let t = self.times[end].plus(part * toward);
            let from = self.times[end];
            newest = Self { times: [from, t], values: [[first, second][end], test(self, t)] };
        }
        // A result at a floating-point time must be on the side that the user's function has there.
        for t in self.times.map(|t| Time::from(t.high)) {
            if t.since(self.times[0]) * self.times[1].since(t) > 0.0 {
                test(self, t);
            }
        }
    }
}
