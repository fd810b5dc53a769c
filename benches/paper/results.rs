//! The results, their CSV, and their means by family.

use aelmdb_benches::backends::Backend;
use aelmdb_benches::task::Traffic;
use anyhow::{Context, Result, bail, ensure};

const HEADER: &str = "scenario,backend,prep_ms,rec_ms,disk_bytes,rss_kb,\
                      rounds,bytes_a_to_b,bytes_b_to_a,transcript_sha256";

/// One backend in one scenario.
pub struct Row {
    pub scenario: String,
    pub backend: Backend,
    pub prep_ms: f64,
    pub rec_ms: f64,
    pub disk_bytes: u64,
    pub rss_kb: u64,
    pub traffic: Traffic,
}

impl Row {
    fn family(&self) -> &str {
        self.scenario
            .rsplit_once('_')
            .map_or("", |(family, _)| family)
    }

    fn to_line(&self) -> String {
        let Self {
            scenario,
            prep_ms,
            rec_ms,
            disk_bytes,
            rss_kb,
            ..
        } = self;
        let Traffic {
            rounds,
            bytes_a_to_b,
            bytes_b_to_a,
            transcript_sha256,
        } = &self.traffic;
        let backend = self.backend.name();
        format!(
            "{scenario},{backend},{prep_ms:.6},{rec_ms:.6},{disk_bytes},{rss_kb},\
             {rounds},{bytes_a_to_b},{bytes_b_to_a},{transcript_sha256}\n"
        )
    }

    fn from_line(line: &str) -> Result<Self> {
        let fields = Vec::from_iter(line.split(','));
        let [
            scenario,
            backend,
            prep,
            rec,
            disk,
            rss,
            rounds,
            a_to_b,
            b_to_a,
            sha256,
        ] = fields[..]
        else {
            bail!("it does not have ten fields");
        };
        Ok(Self {
            scenario: scenario.into(),
            backend: Backend::named(backend)?,
            prep_ms: prep.parse()?,
            rec_ms: rec.parse()?,
            disk_bytes: disk.parse()?,
            rss_kb: rss.parse()?,
            traffic: Traffic {
                rounds: rounds.parse()?,
                bytes_a_to_b: a_to_b.parse()?,
                bytes_b_to_a: b_to_a.parse()?,
                transcript_sha256: sha256.into(),
            },
        })
    }
}

/// The paper's four metrics, in the units of its tables: milliseconds and MiB.
#[derive(Clone, Copy)]
pub enum Metric {
    Prep,
    Rec,
    Disk,
    Rss,
}

/// Scenario by scenario, a row for each backend.
pub struct Results(pub Vec<Row>);

impl Results {
    pub fn to_csv(&self) -> String {
        format!(
            "{HEADER}\n{}",
            String::from_iter(self.0.iter().map(Row::to_line))
        )
    }

    pub fn from_csv(csv: &str) -> Result<Self> {
        let mut lines = csv.lines();
        ensure!(
            lines.next() == Some(HEADER),
            "the CSV must start with {HEADER}"
        );
        let row = |line| Row::from_line(line).with_context(|| format!("in the CSV's line {line}"));
        let rows: Vec<_> = lines.map(row).collect::<Result<_>>()?;
        ensure!(!rows.is_empty(), "the CSV has no rows");
        for scenario in rows.chunk_by(|a, b| a.scenario == b.scenario) {
            let is_whole = scenario.iter().map(|row| row.backend).eq(Backend::ALL);
            ensure!(
                is_whole,
                "{} needs a row for each backend, in order",
                scenario[0].scenario
            );
        }
        Ok(Self(rows))
    }

    pub fn families(&self) -> impl Iterator<Item = Family<'_>> {
        self.0.chunk_by(|a, b| a.family() == b.family()).map(Family)
    }
}

/// The rows of one family's scenarios.
pub struct Family<'a>(&'a [Row]);

impl Family<'_> {
    pub fn name(&self) -> &str {
        self.0[0].family()
    }

    fn values(&self, metric: Metric, backend: Backend) -> impl Iterator<Item = f64> {
        let rows = self.0.iter().filter(move |row| row.backend == backend);
        rows.map(move |row| match metric {
            Metric::Prep => row.prep_ms,
            Metric::Rec => row.rec_ms,
            Metric::Disk => row.disk_bytes as f64 / f64::from(1 << 20),
            Metric::Rss => row.rss_kb as f64 / 1024.0,
        })
    }

    /// The arithmetic mean over the scenarios.
    pub fn mean(&self, metric: Metric, backend: Backend) -> f64 {
        mean(self.values(metric, backend))
    }

    /// For each scenario, the backend's figure over that of `aelmdb`.
    pub fn ratios(&self, metric: Metric, backend: Backend) -> impl Iterator<Item = f64> {
        let pairs = self
            .values(metric, backend)
            .zip(self.values(metric, Backend::Aelmdb));
        pairs.map(|(theirs, ours)| theirs / ours)
    }

    /// The geometric mean of the [`ratios`](Self::ratios).
    pub fn ratio(&self, metric: Metric, backend: Backend) -> f64 {
        mean(self.ratios(metric, backend).map(f64::ln)).exp()
    }

    /// The backend's speed, as a multiple of the crate `negentropy`'s.
    pub fn speed(&self, backend: Backend) -> f64 {
        self.ratio(Metric::Rec, Backend::Published) / self.ratio(Metric::Rec, backend)
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}
