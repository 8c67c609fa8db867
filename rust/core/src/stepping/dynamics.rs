//! The tapes that the integrators derive from the user's, each made once and shared by all runs.

use super::clock::Clock;
use crate::anf::{Kinks, Plan};
use crate::error::{Error, Result, check_size};
use crate::kernel::{Compiler, Purpose};
use crate::newton::System;
use crate::tape::{Algebra, Binary, Builder, Id, Node, Tape};
use std::sync::{Arc, OnceLock};

pub struct Dynamics {
    pub n: usize,
    pub p: usize,
    /// Its leaves are t, y, y′ unless it is an ODE, and the parameters.
    given: Arc<Tape>,
    /// R(t, y, α(y − base)) in y, with the parameters (p, α, t, base).
    pub(super) step: System,
    pub(super) compiler: Compiler,
    pub(super) clock: Clock,
    /// Whether the derivative of each unknown appears.
    pub(super) is_differential: Vec<bool>,
    /// R in the derivatives and the algebraic unknowns, with the parameters (p, t, y).
    pub(super) start: System,
    /// f in (y, t), with its plan.
    field: OnceLock<Result<(Tape, Plan)>>,
}

fn ids(start: usize, len: usize) -> Vec<Id> {
    (start as Id..(start + len) as Id).collect()
}

/// Records R; for an ODE that is y′ − f.
fn residual(builder: &mut Builder, given: &Tape, t: Id, y: &[Id], yp: &[Id], p: &[Id]) -> Vec<Id> {
    let is_ode = given.n() + given.p() == 1 + y.len() + p.len();
    let image = builder.inline(given, &[&[t][..], y, if is_ode { &[] } else { yp }, p].concat());
    given
        .read_outputs(&image)
        .zip(yp)
        .map(|(value, &yp)| if is_ode { builder.sub(yp, value) } else { value })
        .collect()
}

/// Marks the nodes that reach an output other than through a factor 0.
fn influential(tape: &Tape) -> Vec<bool> {
    let mut marked = vec![false; tape.nodes().len()];
    tape.outputs().iter().for_each(|&y| marked[y as usize] = true);
    let is_zero = |u: Id| tape.node(u) == Node::Constant(0.0);
    for (id, &node) in tape.nodes().iter().enumerate().rev() {
        if marked[id] && !matches!(node, Node::Binary(Binary::Multiply, u, w) if is_zero(u) || is_zero(w)) {
            tape.for_operands(id as Id, |u| marked[u as usize] = true);
        }
    }
    marked
}

impl Dynamics {
    /// From the tape of f(t, y, p) if `is_ode`, else of R(t, y, y′, p), with `n` unknowns.
    pub fn new(given: Arc<Tape>, n: usize, is_ode: bool) -> Result<Self> {
        if given.m() != n {
            return Err(Error::NotSquare { m: given.m(), n });
        }
        let (leaves, states) = (given.n() + given.p(), 1 + if is_ode { n } else { 2 * n });
        check_size("the argument list", states, states.min(leaves))?;
        let p = leaves - states;
        let (x, parameters) = (ids(0, n), ids(n, p));

        let mut builder = Builder::new(n, p + 2 + n);
        let (alpha, t) = ((n + p) as Id, (n + p + 1) as Id);
        let slopes = x.iter().zip(ids(n + p + 2, n)).map(|(&y, base)| {
            let change = builder.sub(y, base);
            builder.mul(alpha, change)
        });
        let yp: Vec<Id> = slopes.collect();
        let outputs = residual(&mut builder, &given, t, &x, &yp, &parameters);
        let step = System::new(Arc::new(builder.finish(&outputs)))?;

        let is_differential =
            if is_ode { vec![true; n] } else { influential(&given)[1 + n..1 + 2 * n].to_vec() };
        let mut builder = Builder::new(n, p + 1 + n);
        let (zero, known) = (builder.constant(0.0), ids(n + p + 1, n));
        let (y, yp): (Vec<Id>, Vec<Id>) =
            (0..n).map(|j| if is_differential[j] { (known[j], x[j]) } else { (x[j], zero) }).unzip();
        let outputs = residual(&mut builder, &given, (n + p) as Id, &y, &yp, &parameters);
        let start = System::new(Arc::new(builder.finish(&outputs)))?;

        let compiler = Compiler::new(Arc::clone(&step.tape), Purpose::Stepping { first_fast: p + 1 });
        Ok(Self {
            n,
            p,
            clock: Clock::new(&step.tape, p),
            given,
            step,
            compiler,
            is_differential,
            start,
            field: OnceLock::new(),
        })
    }

    pub fn is_ode(&self) -> bool {
        self.given.n() + self.given.p() == 1 + self.n + self.p
    }

    pub(super) fn field(&self) -> Result<&(Tape, Plan)> {
        let make = || {
            let mut builder = Builder::new(self.n + 1, self.p);
            let leaves = [&[self.n as Id][..], &ids(0, self.n), &ids(self.n + 1, self.p)].concat();
            let image = builder.inline(&self.given, &leaves);
            let tape = builder.finish(&self.given.read_outputs(&image).collect::<Vec<_>>());
            Plan::new(&tape, Kinks::Switches).map(|plan| (tape, plan))
        };
        self.field.get_or_init(make).as_ref().map_err(Clone::clone)
    }

    /// The nonsmooth nodes of the step's tape that depend on the state: kinks, then jumps.
    pub(super) fn events(&self) -> impl Iterator<Item = Id> + '_ {
        self.step.tape.switches().iter().chain(self.step.tape.jumps()).copied()
    }

    /// Where a switch was written. Those of the state come first, then those of time alone.
    pub fn source(&self, switch: usize) -> Option<String> {
        Some(self.step.tape.describe(self.events().chain(self.clock.nodes.iter().copied()).nth(switch)?))
    }
}
