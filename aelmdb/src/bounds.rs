//! Places in a database's order, and ranges between them.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

/// A place in a database's order: a key (anything that is `AsRef<[u8]>`) or a [`KeyValue`].
///
/// A key alone stands for all of its duplicates. The empty key comes before every record.
pub trait Pivot {
    /// The key, and the value if the place is among the key's duplicates.
    fn parts(&self) -> (&[u8], Option<&[u8]>);
}

impl<K: AsRef<[u8]>> Pivot for K {
    fn parts(&self) -> (&[u8], Option<&[u8]>) {
        (self.as_ref(), None)
    }
}

/// A place among the duplicates of a key. A database without `DUP_SORT` ignores the value.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct KeyValue<K, V>(pub K, pub V);

impl<K: AsRef<[u8]>, V: AsRef<[u8]>> Pivot for KeyValue<K, V> {
    fn parts(&self) -> (&[u8], Option<&[u8]>) {
        (self.0.as_ref(), Some(self.1.as_ref()))
    }
}

/// The parts of a [`Pivot`].
pub(crate) type Place<'a> = (&'a [u8], Option<&'a [u8]>);

/// A range of [`Pivot`]s: `a..b`, `a..=b`, `a..`, `..b`, `..=b`, `..`, or a pair of [`Bound`]s.
///
/// These are the standard [`RangeBounds`] types; a trait of their own lets `..` and `&a..&b` be
/// passed without a type annotation. A range whose end comes before its start is empty.
pub trait KeyRange {
    /// Where the range starts.
    fn lower(&self) -> Bound<(&[u8], Option<&[u8]>)>;
    /// Where the range ends.
    fn upper(&self) -> Bound<(&[u8], Option<&[u8]>)>;
}

macro_rules! key_ranges {
    ($($range:ident)*) => {$(
        impl<P: Pivot> KeyRange for $range<P> {
            fn lower(&self) -> Bound<Place<'_>> {
                self.start_bound().map(P::parts)
            }

            fn upper(&self) -> Bound<Place<'_>> {
                self.end_bound().map(P::parts)
            }
        }
    )*};
}
key_ranges!(Range RangeInclusive RangeFrom RangeTo RangeToInclusive);

impl<P: Pivot> KeyRange for (Bound<P>, Bound<P>) {
    fn lower(&self) -> Bound<Place<'_>> {
        self.0.as_ref().map(P::parts)
    }

    fn upper(&self) -> Bound<Place<'_>> {
        self.1.as_ref().map(P::parts)
    }
}

impl KeyRange for RangeFull {
    fn lower(&self) -> Bound<Place<'_>> {
        Bound::Unbounded
    }

    fn upper(&self) -> Bound<Place<'_>> {
        Bound::Unbounded
    }
}

/// The bounds of a range without the empty keys that the engine refuses, or `None` if the range
/// ends before every record.
pub(crate) fn searchable(range: &impl KeyRange) -> Option<[Bound<Place<'_>>; 2]> {
    let is_empty_key = |bound: Bound<Place<'_>>| {
        matches!(bound, Bound::Included((&[], _)) | Bound::Excluded((&[], _)))
    };
    match (range.lower(), range.upper()) {
        (_, upper) if is_empty_key(upper) => None,
        (lower, upper) if is_empty_key(lower) => Some([Bound::Unbounded, upper]),
        (lower, upper) => Some([lower, upper]),
    }
}
