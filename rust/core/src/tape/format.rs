//! The stored form of a tape: a format number and a CRC-32 of the rest, both little-endian `u32`,
//! then the record in the `postcard` encoding.

use super::{Node, Record, Tape};
use crate::error::{Error, Result};

const FORMAT: u32 = 1;

impl Tape {
    pub fn to_bytes(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(&self.record).expect("a record is plain data");
        [&FORMAT.to_le_bytes()[..], &crc32fast::hash(&body).to_le_bytes(), &body].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let truncated = || Error::Corrupt("it is truncated");
        let (format, rest) = bytes.split_first_chunk().ok_or_else(truncated)?;
        let (checksum, body) = rest.split_first_chunk().ok_or_else(truncated)?;
        if u32::from_le_bytes(*format) != FORMAT {
            return Err(Error::Format { found: u32::from_le_bytes(*format), known: FORMAT });
        }
        if u32::from_le_bytes(*checksum) != crc32fast::hash(body) {
            return Err(Error::Corrupt("its checksum does not match"));
        }
        let record: Record =
            postcard::from_bytes(body).map_err(|_| Error::Corrupt("it cannot be decoded"))?;
        if record.is_well_formed() {
            Ok(Self::new(record))
        } else {
            Err(Error::Corrupt("it is no valid tape"))
        }
    }
}

impl Record {
    fn is_well_formed(&self) -> bool {
        let (leaves, terms) = (self.n.saturating_add(self.p), self.terms.ids.len());
        let node_is_valid = |(id, &node): (usize, &Node)| {
            if matches!(node, Node::Linear { start, len } if len == 0 || start as usize + len as usize > terms)
            {
                return false;
            }
            let mut valid = (node == Node::Leaf) == (id < leaves);
            self.terms.for_operands(node, |u| valid &= (u as usize) < id);
            valid
        };
        leaves <= self.nodes.len()
            && terms == self.terms.coefficients.len()
            && self.nodes.iter().enumerate().all(node_is_valid)
            && self.outputs.iter().all(|&y| (y as usize) < self.nodes.len())
            && self.sites.of_node.iter().all(|entry| (entry.1 as usize) < self.sites.labels.len())
    }
}
