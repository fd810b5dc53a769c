//! The README's chart: each backend's speed as a multiple of the crate `negentropy`'s.
//!
//! It brings its own background, so it reads the same on a light page and a dark one.

use aelmdb_benches::backends::Backend;

use crate::results::{Family, Results};

/// A backend, its line of the legend, and its colour.
const SERIES: [(Backend, &str, &str); 4] = [
    (Backend::Aelmdb, "AELMDB, on disk", "#0b6bcb"),
    (Backend::Vector, "Our vector, in memory", "#9cc7f2"),
    (Backend::Btree, "B-tree inside LMDB, on disk", "#e8a13c"),
    (Backend::Published, "negentropy 0.5.3, in memory", "#8c959f"),
];

const WIDTH: f64 = 860.0;
const HEIGHT: f64 = 380.0;
const MARGIN: f64 = 24.0;
const BASELINE: f64 = 340.0;
const TALLEST_BAR: f64 = 215.0;
const BAR_WIDTH: f64 = 28.0;

pub fn draw(results: &Results) -> String {
    let title = "Reconciliation speed, as a multiple of the negentropy crate's";
    let subtitle = "The paper's 48 scenarios, both sides, warm. Geometric mean of each family; higher is faster.";
    let body = [
        format!(r#"<title>{title}</title>"#),
        format!(
            r##"<rect x="0.5" y="0.5" width="{}" height="{}" rx="8" fill="#fff" stroke="#d0d7de"/>"##,
            WIDTH - 1.0,
            HEIGHT - 1.0
        ),
        text(MARGIN, 34.0, r#"font-size="18" font-weight="bold""#, title),
        text(MARGIN, 56.0, r##"fill="#57606a""##, subtitle),
    ];
    let body = [&body[..], &legend(), &bars(results)].concat().join("\n");
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"{WIDTH}\" height=\"{HEIGHT}\" \
         viewBox=\"0 0 {WIDTH} {HEIGHT}\" font-family=\"Helvetica, Arial, sans-serif\" \
         font-size=\"13\" fill=\"#1f2328\">\n{body}\n</svg>\n"
    )
}

fn legend() -> Vec<String> {
    let mut elements = Vec::new();
    let mut x = MARGIN;
    for (_, label, colour) in SERIES {
        elements.push(rect(x, 74.0, 12.0, 12.0, colour));
        elements.push(text(x + 18.0, 85.0, "", label));
        x += 40.0 + 6.6 * label.len() as f64;
    }
    elements
}

fn bars(results: &Results) -> Vec<String> {
    let families = Vec::from_iter(results.families());
    let speeds = |family: &Family<'_>| SERIES.map(|(backend, ..)| family.speed(backend));
    let fastest = families.iter().flat_map(speeds).fold(1.0, f64::max);
    let plot_width = WIDTH - 2.0 * MARGIN;

    let mut elements = vec![rect(MARGIN, BASELINE, plot_width, 1.0, "#57606a")];
    for (i, family) in families.iter().enumerate() {
        let centre = MARGIN + plot_width * (i as f64 + 0.5) / families.len() as f64;
        elements.push(text(
            centre,
            BASELINE + 21.0,
            r#"text-anchor="middle""#,
            family.name(),
        ));
        let mut x = centre - BAR_WIDTH * SERIES.len() as f64 / 2.0;
        for ((backend, _, colour), speed) in SERIES.into_iter().zip(speeds(family)) {
            let height = TALLEST_BAR * speed / fastest;
            let style = match backend {
                Backend::Aelmdb => r#"text-anchor="middle" font-weight="bold""#,
                _ => r##"text-anchor="middle" font-size="11" fill="#57606a""##,
            };
            elements.push(rect(
                x + 1.0,
                BASELINE - height,
                BAR_WIDTH - 2.0,
                height,
                colour,
            ));
            elements.push(text(
                x + BAR_WIDTH / 2.0,
                BASELINE - height - 5.0,
                style,
                &format!("{speed:.1}"),
            ));
            x += BAR_WIDTH;
        }
    }
    elements
}

fn rect(x: f64, y: f64, width: f64, height: f64, colour: &str) -> String {
    format!(
        r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#
    )
}

fn text(x: f64, y: f64, style: &str, text: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{text}</text>"#)
}
