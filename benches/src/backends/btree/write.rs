//! Inserts into the auxiliary tree.

use aelmdb_negentropy::{Aggregate, Record};

use super::node::{BRANCH, LEAF, Link, MAX_ITEMS, ROOT};

#[derive(Clone, Copy)]
struct Child {
    /// No record of the child is before this, unless it is the first child.
    first: Record,
    number: usize,
    total: Aggregate,
}

enum Node {
    Leaf(Vec<Record>),
    Branch(Vec<Child>),
}

/// The nodes that a transaction has written, by number.
pub struct Writer(Vec<Node>);

impl Writer {
    pub fn new() -> Self {
        Self(vec![Node::Leaf(Vec::new())])
    }

    /// The record must be new.
    pub fn insert(&mut self, record: &Record) {
        if let Some(right) = self.insert_under(ROOT, record) {
            let old_root = std::mem::replace(&mut self.0[ROOT], Node::Branch(Vec::new()));
            self.0[ROOT] = Node::Branch(vec![self.add(old_root), right]);
        }
    }

    /// Returns the node's new right sibling, if it split.
    fn insert_under(&mut self, number: usize, record: &Record) -> Option<Child> {
        let right = match &mut self.0[number] {
            Node::Leaf(records) => {
                let at = records.partition_point(|other| other < record);
                Node::Leaf(insert_or_split(records, at, *record)?)
            }
            Node::Branch(children) => {
                let at = children[1..].partition_point(|child| child.first <= *record);
                children[at].total += Aggregate::of(record.id());
                let child = children[at].number;
                let sibling = self.insert_under(child, record)?;
                let Node::Branch(children) = &mut self.0[number] else {
                    unreachable!("a branch stays one");
                };
                children[at].total = children[at].total - sibling.total;
                Node::Branch(insert_or_split(children, at + 1, sibling)?)
            }
        };
        Some(self.add(right))
    }

    fn add(&mut self, node: Node) -> Child {
        let (first, total) = match &node {
            Node::Leaf(records) => (
                records[0],
                records
                    .iter()
                    .map(|record| Aggregate::of(record.id()))
                    .sum(),
            ),
            Node::Branch(children) => (
                children[0].first,
                children.iter().map(|child| child.total).sum(),
            ),
        };
        self.0.push(node);
        let number = self.0.len() - 1;
        Child {
            first,
            number,
            total,
        }
    }

    /// The nodes' values, in the order of their numbers.
    pub fn encoded_nodes(&self) -> impl Iterator<Item = Vec<u8>> {
        self.0.iter().map(|node| {
            let mut value = Vec::with_capacity(1 + MAX_ITEMS * Link::SIZE);
            match node {
                Node::Leaf(records) => {
                    value.push(LEAF);
                    records.iter().for_each(|record| value.extend(record.key()));
                }
                Node::Branch(children) => {
                    value.push(BRANCH);
                    let mut through = Aggregate::default();
                    for child in children {
                        through += child.total;
                        Link::append(&mut value, &child.first, child.number, &through);
                    }
                }
            }
            value
        })
    }
}

/// Inserts an item, and returns the upper part if that makes too many. As in LMDB,
/// an item at the very end starts a new node, so that an ordered load leaves them full.
fn insert_or_split<T>(items: &mut Vec<T>, at: usize, item: T) -> Option<Vec<T>> {
    items.insert(at, item);
    let keep = if at == MAX_ITEMS {
        MAX_ITEMS
    } else {
        MAX_ITEMS / 2
    };
    (items.len() > MAX_ITEMS).then(|| items.split_off(keep))
}
