//! From a tape to instructions on numbered slots.
//!
//! The slots are the leaves, the outputs, the values that outlive their stage, and then temporaries,
//! which are reused. Only the temporaries differ between two orders of the same tape, so a run can
//! change its back end at any time.

use super::Stage;
use crate::tape::{Binary, Id, Node, Tape, Unary};
use std::collections::{BTreeMap, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Opcode {
    Binary(Binary),
    Unary(Unary),
    Select,
    Copy,
}

#[derive(Clone, Copy)]
pub(super) struct Instruction {
    pub opcode: Opcode,
    /// The result, then the operands; unused ones repeat the first operand.
    pub slots: [u32; 4],
    /// The position of the last instruction that reads the result, or `usize::MAX` if it must stay.
    pub last_use: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    /// As recorded, which keeps few values alive.
    Recorded,
    /// In long runs of one opcode, which saves an interpreter its dispatches.
    Runs,
}

pub(super) struct Schedule {
    pub stages: [Vec<Instruction>; 3],
    pub constants: Vec<(u32, f64)>,
    pub slots: usize,
}

const NONE: u32 = u32::MAX;

fn decode(node: Node) -> Option<(Opcode, [Id; 3])> {
    match node {
        Node::Unary(op, u) => Some((Opcode::Unary(op), [u; 3])),
        Node::Binary(op, u, w) => Some((Opcode::Binary(op), [u, w, u])),
        Node::Select(c, u, w) => Some((Opcode::Select, [c, u, w])),
        Node::Leaf | Node::Constant(_) => None,
        Node::Linear { .. } => unreachable!("kernels write sums out"),
    }
}

impl Schedule {
    pub fn new(tape: &Tape, stage_of: &[Stage], order: Order) -> Self {
        let count = tape.nodes().len();
        let mut slot: Vec<u32> =
            (0..count as u32).map(|id| if (id as usize) < tape.n() { id } else { NONE }).collect();
        let mut copies = Vec::new();
        for (target, &y) in (tape.n() as u32..).zip(tape.outputs()) {
            if slot[y as usize] == NONE { slot[y as usize] = target } else { copies.push((target, y)) }
        }
        let mut lasts = vec![false; count];
        (0..count).for_each(|id| {
            tape.for_operands(id as Id, |u| lasts[u as usize] |= stage_of[u as usize] < stage_of[id])
        });
        let (mut next, mut constants) = ((tape.n() + tape.m()) as u32, Vec::new());
        for (id, &node) in tape.nodes().iter().enumerate() {
            if slot[id] == NONE && (lasts[id] || matches!(node, Node::Constant(_))) {
                slot[id] = next;
                next += 1;
            }
            if let Node::Constant(c) = node {
                constants.push((slot[id], c));
            }
        }

        let (first_temporary, mut slots) = (next, next);
        let stages = [Stage::Setup, Stage::Step, Stage::Iterate].map(|stage| {
            let mut nodes: Vec<Id> = (0..count as Id)
                .filter(|&id| stage_of[id as usize] == stage && decode(tape.node(id)).is_some())
                .collect();
            if order == Order::Runs {
                nodes = in_runs(tape, &nodes);
            }
            let mut last_use = vec![0; count];
            nodes
                .iter()
                .enumerate()
                .for_each(|(at, &id)| tape.for_operands(id, |u| last_use[u as usize] = at));
            let (mut free, mut next, mut code) = (Vec::new(), first_temporary, Vec::new());
            for (at, &id) in nodes.iter().enumerate() {
                let Some((opcode, operands)) = decode(tape.node(id)) else { continue };
                let [u, w, c] = operands.map(|u| slot[u as usize]);
                for operand in operands.map(|u| u as usize) {
                    if slot[operand] >= first_temporary && last_use[operand] == at {
                        free.push(slot[operand]);
                        last_use[operand] = usize::MAX;
                    }
                }
                let stays = slot[id as usize] != NONE;
                if !stays {
                    slot[id as usize] = free.pop().unwrap_or(next);
                    next = next.max(slot[id as usize] + 1);
                }
                let last_use = if stays { usize::MAX } else { last_use[id as usize] };
                code.push(Instruction { opcode, slots: [slot[id as usize], u, w, c], last_use });
            }
            for &(target, y) in copies.iter().filter(|copy| stage_of[copy.1 as usize] == stage) {
                let source = slot[y as usize];
                code.push(Instruction {
                    opcode: Opcode::Copy,
                    slots: [target, source, source, source],
                    last_use: usize::MAX,
                });
            }
            slots = slots.max(next);
            code
        });
        Self { stages, constants, slots: slots as usize }
    }
}

/// List scheduling: take the opcode with the most nodes ready, and stay with it while any is.
fn in_runs(tape: &Tape, nodes: &[Id]) -> Vec<Id> {
    let count = tape.nodes().len();
    let (mut is_here, mut waiting, mut users) = (vec![false; count], vec![0; count], vec![Vec::new(); count]);
    nodes.iter().for_each(|&id| is_here[id as usize] = true);
    let opcode = |id: Id| decode(tape.node(id)).map(|decoded| decoded.0);
    let mut ready: BTreeMap<Option<Opcode>, VecDeque<Id>> = BTreeMap::new();
    for &id in nodes {
        tape.for_operands(id, |u| {
            if is_here[u as usize] {
                waiting[id as usize] += 1;
                users[u as usize].push(id);
            }
        });
        if waiting[id as usize] == 0 {
            ready.entry(opcode(id)).or_default().push_back(id);
        }
    }
    let mut order = Vec::with_capacity(nodes.len());
    while let Some((&run, _)) =
        ready.iter().filter(|(_, queue)| !queue.is_empty()).max_by_key(|(_, queue)| queue.len())
    {
        while let Some(id) = ready.get_mut(&run).and_then(VecDeque::pop_front) {
            order.push(id);
            for &user in &users[id as usize] {
                waiting[user as usize] -= 1;
                if waiting[user as usize] == 0 {
                    ready.entry(opcode(user)).or_default().push_back(user);
                }
            }
        }
    }
    order
}
