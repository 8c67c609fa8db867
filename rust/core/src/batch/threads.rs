//! Spreading groups over threads that live for one call, which keeps the process safe to fork.

use super::Members;
use crate::error::{Error, Result};
use crate::stepping::Member;
use crate::work::Work;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// The results of `job` on each group of `size` members, end to end. The calling thread only polls.
pub(super) fn map_groups<T: Send>(
    members: Members,
    size: usize,
    workers: usize,
    work: &Work,
    job: impl Fn(&[Member], &Work) -> Result<Vec<T>> + Sync,
) -> Result<Vec<T>> {
    let groups = members.count.div_ceil(size);
    let (next, cancelled, (sender, receiver)) = (AtomicUsize::new(0), AtomicBool::new(false), channel());
    // The fraction done of the group that each worker has in hand, as bits.
    let fractions: Vec<AtomicU64> = (0..workers.clamp(1, groups.max(1))).map(|_| AtomicU64::new(0)).collect();
    let serve = |fraction: &AtomicU64, sender: std::sync::mpsc::Sender<_>| {
        let poll = |done: f64| {
            fraction.store(done.to_bits(), Relaxed);
            !cancelled.load(Relaxed)
        };
        while let Some(at) = Some(next.fetch_add(1, Relaxed)).filter(|&at| at < groups && poll(0.0)) {
            let group: Vec<Member> =
                (at * size..members.count.min((at + 1) * size)).map(|i| members.get(i)).collect();
            // The receiver outlives the workers.
            let _ = sender.send((at, job(&group, &Work::new(&poll))));
        }
    };
    let mut results: Vec<Vec<T>> = (0..groups).map(|_| Vec::new()).collect();
    std::thread::scope(|scope| {
        let spawn = |fraction| {
            let (serve, sender) = (&serve, sender.clone());
            std::thread::Builder::new().spawn_scoped(scope, move || serve(fraction, sender)).is_ok()
        };
        if fractions.iter().map(spawn).filter(|&started| started).count() == 0 {
            serve(&fractions[0], sender.clone());
        }
        drop(sender);
        let mut collect = || {
            for finished in 0..groups {
                let (at, result) = loop {
                    let begun: f64 = fractions.iter().map(|bits| f64::from_bits(bits.load(Relaxed))).sum();
                    work.set_progress(((finished as f64 + begun) / groups as f64).min(1.0));
                    work.poll()?;
                    match receiver.recv_timeout(Duration::from_millis(50)) {
                        Ok(message) => break message,
                        Err(RecvTimeoutError::Timeout) => {}
                        Err(RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
                    }
                };
                results[at] = result?;
            }
            Ok(())
        };
        collect().inspect_err(|_| cancelled.store(true, Relaxed))
    })?;
    Ok(results.into_iter().flatten().collect())
}
