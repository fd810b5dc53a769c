//! The 48 scenarios of E. G. Amparore's evaluation, and what each must give.
//!
//! A initiates and B responds, over a slice of time, with no frame limit. This
//! file needs only `std`, so that the benchmarks can include it too.

use std::ops::Range;

/// Which replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    A,
    B,
}

/// The outcome of a reconciliation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expected {
    /// Inside the slice and out.
    pub records_per_side: u64,
    /// Also the number of needed ids.
    pub have: u64,
    pub rounds: u64,
    pub bytes_a_to_b: u64,
    pub bytes_b_to_a: u64,
    /// Of all messages, joined in the order sent.
    pub transcript_sha256: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    /// The family and the size from 1 to 8, as in `stress_dyn_3`.
    pub name: &'static str,
    pub family: &'static str,
    pub expected: Expected,
    start: u64,
    step: u64,
    common: u64,
    only: u64,
    outer_common: u64,
    outer_only: u64,
}

/// All scenarios, family by family, smallest first.
pub fn all() -> impl Iterator<Item = Scenario> {
    FIGURES.lines().map(Scenario::parse)
}

impl Scenario {
    fn parse(line: &'static str) -> Self {
        let fields: Vec<_> = line.split(' ').collect();
        let number = |field: usize| fields[field].parse().unwrap();
        let (family, size) = fields[0].rsplit_once('_').unwrap();
        let i: u64 = size.parse().unwrap();
        #[rustfmt::skip]
        let [start, step, common, only, outer_common, outer_only] = match family {
            "base_dense"   => [10_000,                 1,     64 * i,       4 * i,        500 * i,      100 * i],
            "base_sparse"  => [50_000,                 3 * i, 128 * i,      6 * i,        1000 * i,     200 * i],
            "scale_dense"  => [200_000 + 10_000 * i,   1,     256 * i * i,  8 * i,        2000 * i,     400 * i],
            "scale_sparse" => [500_000 + 10_000 * i,   2 * i, 512 * i,      16 * i,       3000 * i,     600 * i],
            "stress"       => [900_000 + 10_000 * i,   1,     1024 * i * i, 64 * i,       4000 * i,     800 * i],
            "stress_dyn"   => [1_000_000 + 20_000 * i, 1,     4096 * i * i, 1024 * i * i, 2000 * i * i, 400 * i * i],
            _ => panic!("no family is called {family}"),
        };
        let expected = Expected {
            records_per_side: number(1),
            have: number(2),
            rounds: number(3),
            bytes_a_to_b: number(4),
            bytes_b_to_a: number(5),
            transcript_sha256: fields[6],
        };
        Self {
            name: fields[0],
            family,
            expected,
            start,
            step,
            common,
            only,
            outer_common,
            outer_only,
        }
    }

    /// The timestamps to reconcile.
    pub fn slice(&self) -> Range<u64> {
        self.start..self.start + (self.common + self.only + 2) * self.step
    }

    /// The timestamps and ids of one side, in the order to insert them.
    pub fn records(&self, side: Side) -> impl Iterator<Item = (u64, [u8; 32])> + use<> {
        let Self {
            step,
            common,
            outer_common,
            outer_only,
            ..
        } = *self;
        let Range { start, end } = self.slice();
        let outer_own = 10_000_000 + own_ids(side);
        let run = |count, timestamp, step: i64, first_id| {
            (0..count).map(move |k| {
                (
                    u64::wrapping_add_signed(timestamp, k as i64 * step),
                    id(first_id + k),
                )
            })
        };
        run(common, start, step as i64, 0)
            .chain(self.only(side))
            .chain(run(outer_common, start - 1, -1, 10_000_000))
            .chain(run(outer_only, start - 1 - outer_common, -1, outer_own))
            .chain(run(outer_common, end, 1, 10_000_000 + outer_common))
            .chain(run(
                outer_only,
                end + outer_common,
                1,
                outer_own + outer_only,
            ))
    }

    /// The records in the slice that only this side holds, in order: A's are
    /// the have, and B's the need.
    pub fn only(&self, side: Side) -> impl Iterator<Item = (u64, [u8; 32])> + use<> {
        let Self {
            start,
            step,
            common,
            ..
        } = *self;
        (0..self.only).map(move |k| (start + (common + k) * step, id(own_ids(side) + k)))
    }
}

fn own_ids(side: Side) -> u64 {
    match side {
        Side::A => 1_000_000,
        Side::B => 2_000_000,
    }
}

fn id(number: u64) -> [u8; 32] {
    let mut id = [0; 32];
    id[..8].copy_from_slice(&number.to_le_bytes());
    id
}

/// A scenario's name, then the fields of [`Expected`].
const FIGURES: &str = "\
base_dense_1 1268 4 1 306 137 b54fe26f880b424fb599ef2fc463438a92382dd40d4036db2fa3c551bd1b58cc
base_dense_2 2536 8 1 306 265 f1505a42f371acfeb2641ee4ec9e1a4739a9c078cd10e4b3dcccfb5bc9200cdc
base_dense_3 3804 12 1 306 393 c4ac9d40b443c6dd7b77847038b77d509c63c4c958e6ee6718107612c7279fc2
base_dense_4 5072 16 1 306 553 08d6f3d63afa04e2116cd643e3d70b18f23367ae200212dddc1948de576f2a56
base_dense_5 6340 20 1 306 681 e9ee188927d3fb3225e07d99786f77e814b8c6a41e6c2fa788691449258d818d
base_dense_6 7608 24 1 306 809 6bff72d89db4f9c27f76b9b2c1470c9063d0f6584353cca11e7bf94bbbcb4773
base_dense_7 8876 28 1 306 937 6f0f1eab6de58dcdb6e6b31465c85d697f4a6c4775ed10c6a4d92559c0509ae2
base_dense_8 10144 32 2 1463 1466 26ea45461b05b3f74c10787a202f2b7a9f6be7793188f60e6acb299e1e688e61
base_sparse_1 2534 6 1 307 266 c4fe0b6bd111dbfdd96112cde26a276ae07b6a07077882e756794ab5862cd93d
base_sparse_2 5068 12 1 307 522 d143542cdd8f6869bcc5bdbc05601189a2d5b9fc0cf414c72f1cac06a6d5c530
base_sparse_3 7602 18 1 321 810 c28f60c657a81c8e99d802b2d7385526d1a9bf1c6867bca0a0017557660b24cf
base_sparse_4 10136 24 2 1143 1132 cf5be7ba3eed28ce3ad1c46ec1bd309d7223482899287dc9c843cb883634a235
base_sparse_5 12670 30 2 1403 1392 2f6a6b347c0360425837cb79d9dd9bd4781432ed5d913d338627c19981ae7c96
base_sparse_6 15204 36 2 1527 1516 3c20669a7d9d49fd4f90047a03e79b7e995e3cd980b7f084aa55ffcacf8e1bc2
base_sparse_7 17738 42 2 1719 1708 de4f2ad9da4b4aaa463b67d746aeec54db5d539869d66532743a156861570515
base_sparse_8 20272 48 2 1911 1900 bbe0a85da6d51f437df8209925aebd0ced89608990459bcd0be206ff5e1d7e55
scale_dense_1 5064 8 1 307 522 893d6dcc097899be16c8d30054d5e19b25b95017a9c799b7270c0c8319caf54b
scale_dense_2 10640 16 2 841 844 af23b8c36ca25b32f6849ccfad53e080910c00b5b344e97d6001b106d37c241b
scale_dense_3 16728 24 2 1203 1192 5a129e3005b1e5f864b44a5b46a798fed31a8f828e5a610a5367362a100dc496
scale_dense_4 23328 32 2 1359 1348 74454322d879314a67080312158f08c82afb5ad1994ae70835200b0b5516e9d5
scale_dense_5 30440 40 2 1935 1924 f7f258ab6137cd3004519488d05a79103193bec8f47a8c18d0092ca6f880af63
scale_dense_6 38064 48 2 935 1940 5b8eda30ca0f1d876506ec5c4fa7e6e142d810370d58c0a3ddd853f79d932df6
scale_dense_7 46200 56 2 935 2248 c03b48aceade4c713ac3a34e29414d9420fcecfe9b3f063497812e1e3b145f89
scale_dense_8 54848 64 2 631 2428 afb6b03a009faf4cd900f2b86cb0db2185441460abc660f9ae5c7e69e3c85291
scale_sparse_1 7728 16 2 857 860 ceb7ec5578e3e01ca0cd721815f728f6165db69dbe5f3c92a12602be2bcf4926
scale_sparse_2 15456 32 2 1383 1372 7497d3b6a45e439aa660870546055bded7cc83fe2a5c0dfd199d0add43d219e4
scale_sparse_3 23184 48 2 1895 1884 97fddc795b0563b0be2b828408f5831de72eda94ff6ec99454d324b5faa7aec3
scale_sparse_4 30912 64 2 2407 2396 0cc8cdfec1d3775bb544f575639eca25814cf9b1a90008b41ec61fa94605779d
scale_sparse_5 38640 80 2 2919 2908 f6a5af04db55673984944bcf564c3825d12874a546045f7f50a2a0312d31dcce
scale_sparse_6 46368 96 2 3438 3442 218ad243eb0915df9c0f443ca29e18063249788b58b384cdc3d8fa05622e813d
scale_sparse_7 54096 112 2 3950 3954 53e8ea7c556d3a608e65ddb27b4507e2a1e61fe4eb949d113973d929b0bd7108
scale_sparse_8 61824 128 2 4462 4466 bf39aea7f6ea329705eb0f766d21d9854beac88951304655dd312f202029f0cc
stress_1 10688 64 2 2553 2556 efa8d0ebf760d09e713be3f55bf8b7e184ff01a017db1ea714c8f6737fc1ca06
stress_2 23424 128 2 4455 4444 dcef89929e57258cae67f2aefe715ebb44546c0a09bb1bad7c40dda4db79da02
stress_3 38208 192 2 2151 6836 d01329aeaa95b13a3a30d253de32b01bb1d4815586fe5e833139c7325790f602
stress_4 55040 256 2 1543 8892 62150530ad240ad7e3db7d8843f61b04d0d462ea2f2d0107c056f450e0b42fe2
stress_5 73920 320 2 1543 10792 58366dddb9a6341d84c262055e53298a00256369fa8eb5a23505383cae28c4ec
stress_6 94848 384 2 1239 12951 8c816c74d201088e672debbab590056c5fd9ae855a5686ebc8089008431606d2
stress_7 117824 448 2 1239 15007 6b425e05db803e625c61a82b3ec9ae54c998db31d84310d074a4646f4a06f91c
stress_8 142848 512 2 935 16971 e35992a7183e32b3a774b4005499734f3d6f5ff46c469dc9e5ddcd6474b66b2e
stress_dyn_1 9920 1024 2 33815 34716 148b1db1a08179fae6449ac74367cd4ebdaecbc8f863cf991abb4b0287faf0e0
stress_dyn_2 39680 4096 2 16135 135708 eacb1349d3d4af1400feb54bcfd2b4cb26fe794067ff36a55fcaf4291e3b6bc1
stress_dyn_3 89280 9216 2 16135 299739 c35e5e68c65cda296a8ced90ac3f5c2946dfa71769a10af20f0ebf410fbdf9a9
stress_dyn_4 158720 16384 2 16135 529371 df0f1a30086f4f04e1e0d00a73abc48bf3f8549be02804e633ecf8c191c2e762
stress_dyn_5 248000 25600 3 238293 899001 8c2cdc29c13734d1014c41d0673c77d9f18d24b87c228fe567b8f29f8829b552
stress_dyn_6 357120 36864 3 1248221 1482657 83fe613dbcc5368aa6f3e79d2b5a77146d985019815ba81662743b6803d3b68a
stress_dyn_7 486080 50176 3 1674205 1908641 59506848413c109342bbc1e8b953dd878089e039ba6de3d4771c0df671afb8ee
stress_dyn_8 634880 65536 3 2165867 2400289 4921b2fad3990f6515355a39b2b70e55e878a25310d356697c9863f149f2a82e";
