//! The paper's two tables, and the comparison with the crate `negentropy`.
//!
//! The paper's ratios are from C++ on an AMD 3700X. Ours differ in three ways:
//!
//! - The auxiliary tree loses by less. A branch of ours holds its children's running aggregates, so
//!   a question reads one node a level, in place, and a leaf is summed from its nearer end.
//! - The window matters more. `aelmdb` keeps its place in the tree and asks for a whole split in
//!   one call. Hashing and encoding are cheap here, so the descents that NoWnd adds weigh more.
//! - The auxiliary tree is quicker to fill, and smaller. Ours keeps its nodes in memory until the
//!   commit and packs them without a header for each record. It is only ever filled once; each
//!   small commit would rewrite whole nodes.

use aelmdb_benches::backends::Backend::{self, Btree, NoWindow, Published, Vector};
use aelmdb_benches::table::{Table, duration, figure, times};

use crate::results::Metric::{self, Disk, Prep, Rec, Rss};
use crate::results::Results;

/// The columns of the paper's relative table.
const RELATIVE: [(&str, Metric, Backend); 6] = [
    ("BTree T_rec", Rec, Btree),
    ("NoWnd T_rec", Rec, NoWindow),
    ("Vector T_rec", Rec, Vector),
    ("BTree T_prep", Prep, Btree),
    ("BTree S_disk", Disk, Btree),
    ("BTree S_RSS", Rss, Btree),
];

/// What the paper reports in them. These are only printed, beside ours.
const PAPER: [(&str, [f64; 6]); 6] = [
    ("base_dense", [4.69, 1.08, 0.59, 0.94, 1.02, 1.06]),
    ("base_sparse", [4.82, 1.10, 0.50, 0.89, 1.01, 1.11]),
    ("scale_dense", [7.27, 1.17, 0.55, 0.90, 1.01, 1.18]),
    ("scale_sparse", [5.80, 1.27, 0.51, 0.96, 1.01, 1.25]),
    ("stress", [9.20, 1.21, 0.58, 0.92, 1.01, 1.32]),
    ("stress_dyn", [13.98, 1.17, 0.39, 0.93, 1.01, 1.36]),
];

pub fn absolute(results: &Results) -> Table {
    let columns = [
        "Family",
        "Backend",
        "T_prep (ms)",
        "T_rec (ms)",
        "S_disk (MiB)",
        "S_RSS (MiB)",
    ];
    let mut table = Table::new("paper-absolute", &columns);
    for family in results.families() {
        for backend in Backend::ALL {
            let means = [Prep, Rec, Disk, Rss].map(|metric| figure(family.mean(metric, backend)));
            table.row(
                family.name(),
                [format!("`{}`", backend.name())].into_iter().chain(means),
            );
        }
    }
    table
}

pub fn relative(results: &Results) -> Table {
    let columns = [&["Family"][..], &RELATIVE.map(|(column, ..)| column)].concat();
    let mut table = Table::new("paper-relative", &columns);
    for family in results.families() {
        let paper = PAPER.iter().find(|(name, _)| *name == family.name());
        let cells = RELATIVE
            .iter()
            .enumerate()
            .map(|(i, &(_, metric, backend))| {
                let theirs =
                    paper.map_or(String::new(), |(_, ratios)| format!(" ({:.2}x)", ratios[i]));
                format!("{:.2}x{theirs}", family.ratio(metric, backend))
            });
        table.row(family.name(), cells);
    }
    table
}

pub fn speed(results: &Results) -> Table {
    let columns = [
        "Family",
        "T_rec of `aelmdb`",
        "Lead",
        "Worst scenario",
        "Best scenario",
    ];
    let mut table = Table::new("paper-speed", &columns);
    for family in results.families() {
        let ratios = || family.ratios(Rec, Published);
        let lead = family.speed(Backend::Aelmdb);
        let (worst, best) = (ratios().fold(lead, f64::min), ratios().fold(lead, f64::max));
        let time = duration(family.mean(Rec, Backend::Aelmdb) / 1e3);
        let cells = [time].into_iter().chain([lead, worst, best].map(times));
        table.row(family.name(), cells);
    }
    table
}
