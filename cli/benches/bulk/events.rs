//! Events of about 560 bytes, in no order of time. They have Nostr's shape, but no real signature.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use const_hex::encode;
use fastrand::Rng;

/// Writes and flushes the events of these numbers as JSON Lines.
pub fn write(path: &Path, numbers: impl Iterator<Item = u64>) -> io::Result<()> {
    let escaped = "So it goes, and then \\\"it\\\" stops.\\n";
    let words = "a note of plain words ".repeat(12);
    let mut output = BufWriter::with_capacity(1 << 20, File::create(path)?);
    for number in numbers {
        let (rng, mut random) = (&mut Rng::with_seed(number), [0; 160]);
        rng.fill(&mut random);
        let hex = encode(random);
        let (id, pubkey, replied, sig) = (&hex[..64], &hex[64..128], &hex[128..192], &hex[192..]);
        let time = 1_704_067_200 + rng.u64(..366 * 86_400);
        let plain = &words[..rng.usize(..220)];
        writeln!(
            output,
            r#"{{"id":"{id}","pubkey":"{pubkey}","created_at":{time},"kind":1,"tags":[["e","{replied}"]],"content":"{escaped}{plain}","sig":"{sig}"}}"#
        )?;
    }
    output.into_inner()?.sync_all()
}
