//! Roots for many members.
//!
//! While full steps reduce |F| and cross no kink, Newton's method on the model is the kernel's
//! iteration, so lanes can do it. A member whose path has any incident is solved alone from its start.

use super::{Members, threads};
use crate::error::{Error, Result};
use crate::kernel::{Backend, Compiler, LANES, Machine, Stage};
use crate::newton::{Method, Newton, Options, Report, Root, Stop, System};
use crate::pl::Solver;
use crate::stepping::Member;
use crate::work::Work;

const MAX_ITERATIONS: usize = 20;
/// Members that share one pivot order and one set of storage.
const GROUP: usize = 32 * LANES;

/// `compiler` must be that of the system's tape, for roots.
pub fn roots(
    system: &System,
    compiler: &Compiler,
    options: Options,
    members: Members,
    workers: usize,
    work: &Work,
) -> Result<Vec<Root>> {
    members.check(system.tape.n(), system.tape.p())?;
    let has_lanes = options.method != Method::Secant
        && matches!(options.solver, Solver::Auto | Solver::SignatureNewton)
        && members.count >= GROUP;
    let size = if has_lanes { GROUP } else { members.count.div_ceil(GROUP).max(1) };
    threads::map_groups(members, size, workers, work, |group, work| {
        let (mut newton, mut machine) =
            (Newton::default(), Machine::<LANES>::new(compiler, Backend::Interpreter));
        newton.options = options;
        let (mut roots, mut has_lanes) = (Vec::with_capacity(group.len()), has_lanes);
        for lanes in group.chunks(LANES) {
            let paths =
                if has_lanes { smooth_paths(&mut machine, options, lanes, work)? } else { Vec::new() };
            has_lanes &= roots.len() < 2 * LANES || paths.iter().any(Option::is_some);
            let mut paths = paths.into_iter();
            for &member in lanes {
                let finished = paths
                    .next()
                    .flatten()
                    .map(|path| finish(&mut newton, system, member.p, path, work))
                    .transpose()?;
                roots.push(
                    match finished.filter(|root| {
                        root.report.stop == Stop::Converged
                            && root.report.iterations <= options.max_iterations
                    }) {
                        Some(root) => root,
                        None => finish(&mut newton, system, member.p, member.y0.to_vec(), work)?,
                    },
                );
            }
        }
        Ok(roots)
    })
}

/// Goes on from the last of `iterates`, which also puts it to the full stopping test.
fn finish(
    newton: &mut Newton,
    system: &System,
    p: &[f64],
    mut iterates: Vec<f64>,
    work: &Work,
) -> Result<Root> {
    let n = system.tape.n();
    let start = iterates.split_off(iterates.len() - n);
    match newton.find_root(system, p, &start, None, work, &mut |_, _| true) {
        Ok(mut root) => {
            root.report.iterations += iterates.len() / n;
            root.report.factorizations += iterates.len() / n;
            root.iterates.splice(..0, iterates);
            Ok(root)
        }
        Err(error @ (Error::Domain { .. } | Error::NotFinite { .. })) => Ok(Root {
            y: system.tape.evaluate(&start, p)?,
            x: start.clone(),
            iterates: start,
            report: Report::of(Stop::Domain(error.to_string())),
        }),
        Err(error) => Err(error),
    }
}

/// The iterates of each member that the kernel brings to a root without incident.
fn smooth_paths(
    machine: &mut Machine<LANES>,
    options: Options,
    members: &[Member],
    work: &Work,
) -> Result<Vec<Option<Vec<f64>>>> {
    let layout = machine.layout();
    machine.slots_mut()[layout.tolerance] = [options.tolerance; LANES];
    for (lane, member) in members.iter().enumerate() {
        machine.write(layout.x.start, lane, member.y0.iter().copied());
        machine.write(layout.p.start, lane, member.p.iter().copied());
    }
    if !machine.has_kernel() && !machine.pivot(0, 0) {
        return Ok(Vec::new());
    }
    work.spend(machine.run(Stage::Setup) + machine.run(Stage::Step))?;
    let mut paths: Vec<Option<Vec<f64>>> = members.iter().map(|member| Some(member.y0.to_vec())).collect();
    let mut open: [bool; LANES] = std::array::from_fn(|lane| lane < members.len());
    for iteration in 1..=MAX_ITERATIONS {
        work.spend(machine.run(Stage::Iterate))?;
        let (sound, crossed) = (machine.sound(), machine.crossed());
        machine.take_step(open);
        let [misfit, before, after] =
            [layout.misfit, layout.norms.start, layout.norms.start + 1].map(|slot| machine.slots()[slot]);
        for (lane, path) in paths.iter_mut().enumerate().filter(|(lane, _)| open[*lane]).collect::<Vec<_>>() {
            let is_smooth = sound[lane]
                && !crossed[lane]
                && after[lane] < 0.8 * before[lane]
                && iteration < MAX_ITERATIONS;
            *path = path.take().filter(|_| is_smooth);
            path.iter_mut().for_each(|path| path.extend(machine.read(&layout.x, lane)));
            open[lane] = is_smooth && misfit[lane] != 0.0;
        }
        if open == [false; LANES] {
            break;
        }
    }
    Ok(paths)
}
