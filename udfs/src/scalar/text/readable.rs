//! Numbers for the eye: sizes in bytes, and bars.

use arrow::array::ArrayRef;
use datafusion::common::Result;

use crate::define::{Call, write};

pub(super) fn format_bytes(call: &Call, step: u64, units: [&str; 5]) -> Result<ArrayRef> {
    let counts = call.integer(0);
    call.texts(&mut |row, text| {
        let (sign, count) =
            (if counts.value(row) < 0 { "-" } else { "" }, counts.value(row).unsigned_abs());
        match count.checked_ilog(step).unwrap_or(0).min(units.len() as u32) {
            0 if count == 1 => write(text, format_args!("{sign}1 byte")),
            0 => write(text, format_args!("{sign}{count} bytes")),
            power => {
                let (tenths, unit) =
                    (count / step.pow(power - 1) * 10 / step, units[power as usize - 1]);
                write(text, format_args!("{sign}{}.{} {unit}", tenths / 10, tenths % 10));
            }
        }
        Ok(true)
    })
}

pub(super) fn parse_bytes(call: &Call) -> Result<ArrayRef> {
    let texts = call.text(0);
    call.integers(|row| {
        let text = texts.value(row);
        let invalid =
            || call.error(format_args!("'{text}' is no size: write one as '1.5 MB' or '2 GiB'"));
        bytes(text.trim()).map(Some).ok_or_else(invalid)
    })
}

fn bytes(text: &str) -> Option<i64> {
    let (count, unit) =
        text.split_at(text.trim_end_matches(|c: char| c.is_ascii_alphabetic()).len());
    let unit = unit.to_ascii_lowercase();
    let (step, power): (f64, _) = match unit.strip_suffix('s').unwrap_or(&unit) {
        "b" | "byte" => (1.0, 0),
        "k" | "kb" | "kilobyte" => (1e3, 1),
        "m" | "mb" | "megabyte" => (1e3, 2),
        "g" | "gb" | "gigabyte" => (1e3, 3),
        "t" | "tb" | "terabyte" => (1e3, 4),
        binary => (1024.0, ["kib", "mib", "gib", "tib"].iter().position(|it| *it == binary)? + 1),
    };
    let bytes = count.trim_end().parse::<f64>().ok()? * step.powi(power as i32);
    (0.0..i64::MAX as f64).contains(&bytes).then_some(bytes as i64)
}

pub(super) fn bar(call: &Call) -> Result<ArrayRef> {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let (numbers, widths) =
        ([0, 1, 2].map(|at| call.double(at)), call.has(3).then(|| call.double(3)));
    call.texts(&mut |row, text| {
        let [value, min, max] = numbers.map(|numbers| numbers.value(row));
        let width = widths.map_or(80.0, |widths| widths.value(row));
        if !(1.0..=1000.0).contains(&width) {
            return Err(call.error("the width must be from 1 to 1000"));
        }
        let length = match value {
            _ if value <= min || min.is_nan() => 0.0,
            _ if value >= max => width,
            _ => width * (value - min) / (max - min),
        };
        // A NaN becomes 0.
        let eighths = (length.clamp(0.0, width) * 8.0) as usize;
        text.extend(std::iter::repeat_n('█', eighths / 8));
        text.push_str(EIGHTHS[eighths % 8]);
        text.extend(std::iter::repeat_n(' ', (width as usize).saturating_sub(eighths.div_ceil(8))));
        Ok(true)
    })
}
