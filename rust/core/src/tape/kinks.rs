//! Recognizing continuous functions that were written with `where`, a mask or `sign`.
//!
//! `where(u > 0, a, b)` is continuous if a = b at u = 0. The rule used here is structural: the
//! branches must become the same expression when the two sides of the comparison are made equal.

use super::{Algebra, Binary, Builder, Id, Node, Unary};

/// How far below a branch the comparison's operands are looked for.
const DEPTH: usize = 6;

/// A comparison `low < high` or `low <= high`.
#[derive(Clone, Copy)]
struct Test {
    low: Id,
    high: Id,
}

impl Builder {
    /// `where(c, u, w)`, with kinks in place of the branch if it is recognizably continuous.
    pub fn branch(&mut self, c: Id, u: Id, w: Id) -> Id {
        self.test(c).and_then(|test| self.continuous(test, u, w)).unwrap_or_else(|| self.select(c, u, w))
    }

    /// A binary operation, with a product by a mask or a sign taken as a branch.
    pub fn apply(&mut self, op: Binary, u: Id, w: Id) -> Id {
        let kinked = (op == Binary::Multiply).then(|| self.masked(u, w, 2).or_else(|| self.masked(w, u, 2)));
        kinked.flatten().unwrap_or_else(|| self.binary(op, u, w))
    }

    /// `mask · value` as a continuous function, where `mask` may carry up to `depth` other factors.
    fn masked(&mut self, mask: Id, value: Id, depth: usize) -> Option<Id> {
        match self.node(mask) {
            Node::Unary(Unary::Sign, u) if u == value => Some(self.abs(u)),
            Node::Unary(Unary::Sign, u) => {
                let zero = self.constant(0.0);
                let test = Test { low: zero, high: u };
                let above = self.continuous(test, value, zero)?;
                let below = self.continuous(Test { low: u, high: zero }, value, zero)?;
                Some(self.sub(above, below))
            }
            Node::Binary(Binary::Multiply, a, b) if depth > 0 => {
                [(a, b), (b, a)].into_iter().find_map(|(mask, factor)| {
                    let kinked = self.masked(mask, value, depth - 1)?;
                    Some(self.mul(factor, kinked))
                })
            }
            Node::Select(c, on, off) if self.as_constant(on) == Some(1.0) => {
                // The step function: what it is at 0 does not matter to a factor that vanishes there.
                let Node::Select(at, _, zero) = self.node(off) else { return None };
                let test = self.test(c)?;
                let on_edge = matches!(self.node(at), Node::Binary(Binary::Equal, u, w) if (u, w) == (test.high, test.low));
                (on_edge && self.is_zero(zero)).then(|| self.continuous(test, value, zero))?
            }
            _ => {
                let test = self.test(mask)?;
                let zero = self.constant(0.0);
                self.continuous(test, value, zero)
            }
        }
    }

    fn test(&self, c: Id) -> Option<Test> {
        match self.node(c) {
            Node::Binary(Binary::Less | Binary::LessEqual, low, high) => Some(Test { low, high }),
            // A negated comparison.
            Node::Binary(Binary::Subtract, one, c) if self.as_constant(one) == Some(1.0) => {
                match self.node(c) {
                    Node::Binary(Binary::Less | Binary::LessEqual, high, low) => Some(Test { low, high }),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// `u` where the test holds and `w` elsewhere, if they agree on its edge.
    fn continuous(&mut self, test: Test, u: Id, w: Id) -> Option<Id> {
        let Test { low, high } = test;
        if (u, w) == (high, low) {
            return Some(self.binary(Binary::Maximum, high, low));
        } else if (u, w) == (low, high) {
            return Some(self.binary(Binary::Minimum, high, low));
        }
        // The side that varies is held at the edge by a clamp, so each branch is evaluated only
        // where it applies: u(max(v, edge)) + w(min(v, edge)) − u(edge).
        [(high, low, u, w), (low, high, w, u)].into_iter().find_map(|(v, edge, above, below)| {
            if self.as_constant(v).is_some() {
                return None;
            }
            let at_edge = self.substitute(above, v, edge, DEPTH);
            if at_edge != self.substitute(below, v, edge, DEPTH)
                || !self.as_constant(at_edge).is_none_or(f64::is_finite)
            {
                return None;
            }
            let (up, down) = (self.binary(Binary::Maximum, v, edge), self.binary(Binary::Minimum, v, edge));
            let (above, below) = (self.clamp(above, v, edge, up)?, self.clamp(below, v, edge, down)?);
            Some(if below == at_edge {
                above
            } else if above == at_edge {
                below
            } else if self.is_zero(at_edge) {
                self.add(above, below)
            } else {
                // The difference is exactly 0 on one side; the other keeps the rounding of a sum.
                let rise = self.sub(above, at_edge);
                self.add(below, rise)
            })
        })
    }

    /// `root` with `clamped` for `v`, or its value at the edge if that is all it depends on.
    fn clamp(&mut self, root: Id, v: Id, edge: Id, clamped: Id) -> Option<Id> {
        let image = self.substitute(root, v, clamped, DEPTH);
        Some(if image == root { self.substitute(root, v, edge, DEPTH) } else { image })
    }

    /// `root` with `new` for `old`, using u − u = 0 and 0 · u = 0 where that changed an operand.
    fn substitute(&mut self, root: Id, old: Id, new: Id, depth: usize) -> Id {
        if root == old {
            return new;
        } else if root < old || depth == 0 {
            return root;
        }
        match self.node(root) {
            Node::Unary(op, u) => {
                let u = self.substitute(u, old, new, depth - 1);
                let image = self.unary(op, u);
                self.unsigned_zero(image)
            }
            Node::Binary(op, u, w) => {
                let images = [u, w].map(|u| self.substitute(u, old, new, depth - 1));
                match (op, images) {
                    _ if images == [u, w] => root,
                    (Binary::Subtract, [u, w]) if u == w => self.constant(0.0),
                    (Binary::Multiply, [u, w]) if self.is_zero(u) && self.is_total(w, DEPTH) => u,
                    (Binary::Multiply, [u, w]) if self.is_zero(w) && self.is_total(u, DEPTH) => w,
                    (_, [u, w]) => {
                        let image = self.binary(op, u, w);
                        self.unsigned_zero(image)
                    }
                }
            }
            _ => root,
        }
    }

    /// Whether a node is known to be finite wherever the arguments are, so that 0 times it is 0.
    fn is_total(&self, id: Id, depth: usize) -> bool {
        use {Binary::*, Unary::*};
        let below = |u| depth > 0 && self.is_total(u, depth - 1);
        match self.node(id) {
            Node::Leaf => true,
            Node::Constant(c) => c.is_finite(),
            Node::Unary(Negative | Absolute | Sin | Cos | Tanh | Arctan, u) => below(u),
            Node::Binary(Add | Subtract | Multiply | Maximum | Minimum, u, w) => below(u) && below(w),
            Node::Binary(Divide, u, w) => below(u) && self.as_constant(w).is_some_and(f64::is_normal),
            _ => false,
        }
    }

    fn unsigned_zero(&mut self, id: Id) -> Id {
        if self.is_zero(id) { self.constant(0.0) } else { id }
    }
}
