//! Reading files on top of one another as if they were one, in a single pass.
//!
//! Each file's spans count the items that are alive after the file below it. So the top file
//! leads, and asks those below for as many living items as each span has.

use aelmdb::Stop;

use super::format::{BlockReader, FileReader, Head, Life, NEVER, Name, Piece};
use crate::Result;

/// Hands `visit` what the runs after `from`, up to `to`, did to the state of run `from`: the pieces
/// that one file of those runs would have. `from` is 0 if the first file is a full copy.
pub(super) fn read(
    files: &[FileReader],
    (from, to): (u64, u64),
    stop: &Stop,
    visit: impl FnMut(Piece<'_>, Life) -> Result<()>,
) -> Result<()> {
    let (mut layers, mut from) = (Vec::new(), from);
    for file in files {
        layers.push(Layer {
            blocks: file.pieces(stop),
            name: file.name(),
            from,
            to,
            span: 0,
            span_died: NEVER,
        });
        from = file.name().last;
    }
    let room = Vec::new();
    let mut reader = Reader { visit, room };
    reader.pass(&mut layers, u64::MAX, NEVER)?;
    // Behind their last living items, the lower files may have dead ones.
    for top in (1..layers.len()).rev() {
        if reader.pass(&mut layers[..top], 1, NEVER)? > 0 {
            return Err(layers[top].misfit());
        }
    }
    Ok(())
}

struct Layer<'a> {
    blocks: BlockReader<'a>,
    name: Name,
    /// What was born up to this run is in the files below too, which may overlap this one.
    from: u64,
    to: u64,
    /// What is left of the span that is being passed.
    span: u64,
    span_died: u64,
}

impl Layer<'_> {
    /// A death after the last run of interest is none.
    #[inline(always)]
    fn death(&self, died: u64) -> u64 {
        if died > self.to { NEVER } else { died }
    }

    #[inline(always)]
    fn begin_span(&mut self, count: u64, died: u64) {
        if died > self.from {
            (self.span, self.span_died) = (count, self.death(died));
        }
    }

    fn misfit(&self) -> crate::Error {
        self.blocks.damaged("it does not fit the files before it")
    }
}

struct Reader<V> {
    visit: V,
    room: Vec<u8>,
}

impl<V: FnMut(Piece<'_>, Life) -> Result<()>> Reader<V> {
    /// Visits up to `wanted` items that outlive all `layers`, as having `died` later, and the dead
    /// ones before them. Returns how many there were.
    fn pass(&mut self, layers: &mut [Layer<'_>], wanted: u64, died: u64) -> Result<u64> {
        let Some((top, below)) = layers.split_last_mut() else {
            (self.visit)(Piece::Span(wanted), Life { born: 0, died })?;
            return Ok(wanted);
        };
        let mut left = wanted;
        while left > 0 {
            if top.span > 0 {
                let (count, died) = match top.span_died {
                    NEVER => (top.span.min(left), died),
                    sooner => (top.span, sooner),
                };
                if self.pass(below, count, died)? < count {
                    return Err(top.misfit());
                }
                top.span -= count;
                left -= if top.span_died == NEVER { count } else { 0 };
                continue;
            }
            match Head::read(&mut top.blocks, top.name)? {
                None => break,
                Some(Head::Span { count, died }) => top.begin_span(count, died),
                Some(Head::New { is_database, life }) => {
                    let (born, own_death) = (life.born, top.death(life.died));
                    if born <= top.from {
                        top.begin_span(1, life.died);
                    }
                    let is_visible = born > top.from && born <= top.to;
                    let item = Head::read_item(&mut top.blocks, is_database, &mut self.room)?;
                    if is_visible {
                        left -= u64::from(own_death == NEVER);
                        let died = own_death.min(died);
                        (self.visit)(Piece::New(item), Life { born, died })?;
                    }
                }
            }
        }
        Ok(wanted - left)
    }
}
