//! Guards: the quantities whose zeros are the poles of a tape, and the edges of its domain.

use super::{Algebra, Binary, Id, Interval, Intervals, Node, Real, Shape, Tape, Unary};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Itself,
    Cosine,
    PlusOne,
    MinusOne,
    OneMinusSquare,
}

#[derive(Clone, Copy, Debug)]
pub struct Guard {
    /// Whether the operation has a value on both sides of the zero; else only where the guard is positive.
    pub is_pole: bool,
    pub operation: Id,
    pub operand: Id,
    form: Form,
}

impl Guard {
    #[inline(always)]
    pub fn value<A: Algebra>(&self, a: &mut A, values: &[A::Value]) -> A::Value {
        let u = values[self.operand as usize];
        match self.form {
            Form::Itself => u,
            Form::Cosine => a.unary(Unary::Cos, u),
            Form::PlusOne => a.shift(1.0, u),
            Form::MinusOne => a.shift(-1.0, u),
            Form::OneMinusSquare => super::elemental::one_minus_square(a, u),
        }
    }

    pub fn sign(&self, values: &[f64]) -> f64 {
        Unary::Sign.value(self.value(&mut Real, values))
    }

    /// Whether it changes its sign between two points that have these values.
    pub fn is_passed(&self, from: &[f64], to: &[f64]) -> bool {
        self.sign(from) * self.sign(to) < 0.0
    }

    /// The values with the denominator taken from where it has these `values` to zero, and no jump crossed. A result
    /// that a limiter bounds stays finite.
    pub fn limit(&self, tape: &Tape, values: &[f64]) -> Option<Vec<f64>> {
        let (mut limit, at) = ((self.form == Form::Itself).then(|| values.to_vec())?, self.operand as usize);
        limit[at] = 0.0_f64.copysign(values[at]);
        for (id, &node) in tape.nodes().iter().enumerate().skip(at + 1) {
            if node != Node::Leaf && node.shape() != Shape::Jump {
                limit[id] = tape.value_of(&mut Real, node, &limit);
            }
        }
        Some(limit)
    }
}

impl Tape {
    /// The guards on nodes that vary, but for those that bounds show to keep their sign.
    pub fn guards(&self, varies: &[bool]) -> Vec<Guard> {
        let (mut guards, mut is_factored) = (Vec::new(), vec![false; self.nodes().len()]);
        for (operation, &node) in (0..).zip(self.nodes()) {
            let mut guard = |is_pole, operand: Id, form| {
                guards.extend(varies[operand as usize].then_some(Guard {
                    is_pole,
                    operation,
                    operand,
                    form,
                }));
            };
            let mut denominator = None;
            match node {
                Node::Unary(op, u) if op == Unary::Sqrt || op.is_logarithm() => guard(false, u, Form::Itself),
                Node::Unary(Unary::Log1p, u) => guard(false, u, Form::PlusOne),
                Node::Unary(Unary::Arccosh, u) => guard(false, u, Form::MinusOne),
                Node::Unary(Unary::Arcsin | Unary::Arccos | Unary::Arctanh, u) => {
                    guard(false, u, Form::OneMinusSquare)
                }
                Node::Unary(Unary::Tan, u) => guard(true, u, Form::Cosine),
                Node::Binary(Binary::Divide, u, w) if !self.is_removable(u, w, varies) => {
                    denominator = Some(w)
                }
                Node::Binary(Binary::Power, u, w) => {
                    let exponent = if let Node::Constant(c) = self.node(w) { c } else { f64::NAN };
                    if exponent.fract() != 0.0 {
                        guard(false, u, Form::Itself);
                    }
                    denominator = (!(exponent >= 0.0)).then_some(u);
                }
                _ => {}
            }
            let is_new = |u: Id| !std::mem::replace(&mut is_factored[u as usize], true);
            self.for_factors(denominator, is_new, |u| guard(true, u, Form::Itself));
        }
        if guards.is_empty() {
            return guards;
        }
        let (leaves, mut bounds) = (vec![Interval::ALL; self.n() + self.p()], Vec::new());
        self.run(&mut Intervals, &leaves[..self.n()], &leaves[self.n()..], &mut bounds);
        let mut values = vec![0.0; bounds.len()];
        guards.retain(|guard| {
            let may_pass = |range: Interval| !(range.low >= 0.0 || (guard.is_pole && range.high <= 0.0));
            may_pass(guard.value(&mut Intervals, &bounds))
                && (guard.form != Form::Itself
                    || self.polygon_range(guard.operand, &mut values).is_none_or(may_pass))
        });
        guards
    }

    /// Visits the nodes at whose zeros `product` is zero. They change their sign there, as a square does not.
    pub(super) fn for_factors(
        &self,
        product: Option<Id>,
        mut is_new: impl FnMut(Id) -> bool,
        mut visit: impl FnMut(Id),
    ) {
        use Unary::{Absolute, Cbrt, Negative, Sqrt};
        let (mut next, mut others) = (product, Vec::new());
        while let Some(id) = next.take().or_else(|| others.pop()) {
            match self.node(id) {
                _ if !is_new(id) => {}
                Node::Unary(Negative | Absolute | Sqrt | Cbrt, u) => next = Some(u),
                Node::Binary(Binary::Power | Binary::Divide, u, _) => next = Some(u),
                Node::Binary(Binary::Multiply, u, w) => {
                    next = Some(w);
                    others.extend((u != w && !matches!(self.node(u), Node::Constant(_))).then_some(u));
                }
                _ => visit(id),
            }
        }
    }
}
