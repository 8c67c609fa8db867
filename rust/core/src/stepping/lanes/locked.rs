//! The user's tape with every kink and jump held on one side, by a lock of ±1.

use super::gauges::{Gauge, gauges};
use crate::stepping::pieces::{flowing, reads, without_cancellation};
use crate::stepping::residual::{Residual, ids};
use crate::tape::{Algebra, Binary, Builder, Id, Node, Shape, Tape, Unary};

pub(super) struct Switch {
    /// On the user's tape, and among the user's switches.
    pub node: Id,
    pub number: usize,
    pub is_jump: bool,
    /// Whether it is a polynomial of the interpolant's degree.
    pub is_affine: bool,
    /// Whether it may be passed slightly: only a kink that is linear in the state does little harm then.
    pub has_slack: bool,
    /// The lock for a switch that is zero.
    pub tie: f64,
}

pub(super) struct Locked {
    /// From (t, y), with the parameters (locks, p), to f, each switch times its lock, and the gauges.
    pub tape: Tape,
    pub n: usize,
    pub switches: Vec<Switch>,
    pub gauges: Vec<Gauge>,
    pub reads_time: bool,
    /// Whether f is linear in y, with constant slopes.
    pub is_linear: bool,
}

/// The value of a kink or jump on the side of its lock, and the lock for a tie.
fn side(a: &mut Builder, node: Node, image: &[Id], lock: Id) -> Option<(Id, f64)> {
    let (zero, at) = (a.constant(0.0), |u: Id| image[u as usize]);
    let is_above = a.binary(Binary::Less, zero, lock);
    let [below, on, above] = match (node, node.shape()) {
        (Node::Unary(Unary::Absolute, u), _) => return Some((a.mul(lock, at(u)), 1.0)),
        (Node::Binary(op, u, w), Shape::Kink) => {
            let [above, below] = if op.is_maximum() { [u, w] } else { [w, u] };
            return Some((a.select(is_above, at(above), at(below)), 1.0));
        }
        (Node::Unary(op, _), Shape::Jump) => [-1.0, 0.0, 1.0].map(|g| op.value(g)),
        (Node::Binary(op, ..), Shape::Jump) => [-1.0, 0.0, 1.0].map(|g| op.value(g, 0.0)),
        _ => return None,
    };
    let values = [above, below].map(|value| a.constant(value));
    Some((a.select(is_above, values[0], values[1]), if on == below { -1.0 } else { 1.0 }))
}

/// Marks the nodes that are affine with constant slopes in the inputs from `first` on, as long as the locks hold.
fn affine(tape: &Tape, first: usize) -> Vec<bool> {
    let depends = tape.descendants(|leaf| (first..tape.n()).contains(&leaf));
    let (moves, mut is_affine) = (tape.descendants(|leaf| leaf < tape.n()), Vec::new());
    for (id, &node) in (0..).zip(tape.nodes()) {
        let mut holds = match node {
            Node::Leaf
            | Node::Linear { .. }
            | Node::Unary(Unary::Negative, _)
            | Node::Binary(Binary::Add | Binary::Subtract, ..) => true,
            Node::Binary(Binary::Multiply, u, w) => !(moves[u as usize] && moves[w as usize]),
            Node::Binary(Binary::Divide, _, w) | Node::Select(w, ..) => !moves[w as usize],
            _ => false,
        };
        tape.for_operands(id, |u| holds &= is_affine[u as usize]);
        is_affine.push(holds || !depends[id as usize]);
    }
    is_affine
}

impl Locked {
    /// `None` if the tape has a staircase, a table of time or a cut.
    pub fn new(given: &Residual) -> Option<Self> {
        let (tape, n, flows) = (&*given.tape, given.n(), flowing(given));
        let mut chosen: Vec<(Id, usize)> =
            given.switches.iter().copied().zip(0..).filter(|&(id, _)| reads(tape, id, &flows)).collect();
        chosen.sort_unstable();
        let mut builder = Builder::new(1 + n, chosen.len() + given.p());
        let leaves = given.leaves(0, &ids(1, n), &[], &ids(1 + n + chosen.len(), given.p()));
        let (mut waiting, mut switches, mut signed) =
            (chosen.iter().zip(1 + n as Id..).peekable(), Vec::new(), Vec::new());
        let image = builder.inline_with(tape, &leaves, |a, id, image| {
            let Some((&(node, number), lock)) = waiting.next_if(|entry| entry.0.0 == id) else {
                return without_cancellation(tape, id, a, image);
            };
            let ((value, tie), g) = (side(a, tape.node(id), image, lock)?, tape.switching(a, id, image));
            signed.push(a.mul(lock, g));
            switches.push(Switch {
                node,
                number,
                is_jump: tape.node(id).shape() == Shape::Jump,
                is_affine: false,
                has_slack: false,
                tie,
            });
            Some(value)
        });
        let (watched, gauges): (Vec<Id>, _) = gauges(given, &mut builder, &image)?.into_iter().unzip();
        let tape = builder.finish(&[tape.read_outputs(&image).collect(), signed, watched].concat());
        let [in_all, in_state] = [0, 1].map(|first| affine(&tape, first));
        for (switch, &id) in switches.iter_mut().zip(&tape.outputs()[n..]) {
            (switch.is_affine, switch.has_slack) =
                (in_all[id as usize], in_state[id as usize] && !switch.is_jump);
        }
        let is_linear = tape.read_outputs(&in_state).take(n).all(|holds| holds);
        let reads_time = tape.ancestors(tape.outputs().iter().copied())[0];
        (switches.len() == chosen.len()).then_some(Self { tape, n, switches, gauges, reads_time, is_linear })
    }

    pub fn leaves(&self) -> usize {
        self.tape.n() + self.tape.p()
    }
}
