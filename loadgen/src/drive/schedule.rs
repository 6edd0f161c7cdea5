//! When each piece of work is due. The times are fixed beforehand, so a slow server cannot thin out its own load.

use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

/// How long after the end a generator that has fallen behind may still start work.
pub const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Fixes,
    Queries,
    Rides,
    Moves,
    Traffic,
}

impl Stream {
    pub const ALL: [Self; 5] = [Self::Fixes, Self::Queries, Self::Rides, Self::Moves, Self::Traffic];
}

/// Evenly spaced starts of each stream, merged in the order of time.
#[derive(Clone, Debug)]
pub struct Schedule {
    duration: Duration,
    per_second: [f64; Stream::ALL.len()],
    issued: [u64; Stream::ALL.len()],
}

impl Schedule {
    /// `per_second` is indexed by [`Stream`].
    pub fn new(duration: Duration, per_second: [f64; Stream::ALL.len()]) -> Self {
        Self { duration, per_second, issued: Default::default() }
    }

    /// How many starts the stream has in all.
    pub fn total(&self, stream: Stream) -> u64 {
        (self.per_second[stream as usize] * self.duration.as_secs_f64()).round() as u64
    }

    /// Hands out each start when it is due, with the moment that it was due.
    ///
    /// It sleeps on a thread of its own: the runtime's timer rounds up to a millisecond, which would count as latency.
    pub fn pace(self) -> mpsc::Receiver<(Stream, Instant)> {
        let (sender, receiver) = mpsc::channel(1024);
        thread::spawn(move || {
            let start = Instant::now();
            let end = start + self.duration;
            for (stream, offset) in self {
                thread::sleep(offset.saturating_sub(start.elapsed()));
                if end.elapsed() > GRACE || sender.blocking_send((stream, start + offset)).is_err() {
                    return;
                }
            }
        });
        receiver
    }
}

impl Iterator for Schedule {
    type Item = (Stream, Duration);

    fn next(&mut self) -> Option<Self::Item> {
        let open = Stream::ALL.into_iter().filter(|&stream| self.issued[stream as usize] < self.total(stream));
        // Each stream has its own phase, or round rates would always send their requests at the same moment.
        let phase = |stream| [0.0, 0.31, 0.473, 0.157, 0.389][stream as usize];
        let due = |stream| (self.issued[stream as usize] as f64 + phase(stream)) / self.per_second[stream as usize];
        let (stream, offset) =
            open.map(|stream| (stream, Duration::from_secs_f64(due(stream)))).min_by_key(|it| it.1)?;
        self.issued[stream as usize] += 1;
        Some((stream, offset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn starts_come_in_order_at_their_rates_within_the_duration() {
        let starts: Vec<_> = Schedule::new(Duration::from_secs(2), [10.0, 250.0, 0.0, 0.0, 0.0]).collect();
        let of = |stream| starts.iter().filter(move |start| start.0 == stream).map(|start| start.1);
        assert_eq!(Stream::ALL.map(|stream| of(stream).count()), [20, 500, 0, 0, 0]);
        assert!(of(Stream::Fixes).eq((0..20).map(|tenths| Duration::from_millis(100 * tenths))));
        assert!(starts.is_sorted_by_key(|start| start.1) && starts[519].1 < Duration::from_secs(2));
    }
}
