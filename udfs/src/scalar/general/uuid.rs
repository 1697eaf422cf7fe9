//! UUIDs, which are text here.

use std::time::SystemTime;

use arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::logical_expr::Volatility;

use crate::define::Type::Text;
use crate::define::{Call, Definition, define, write};

/// A UUID of version 7, from the random bits of one of version 4.
pub(super) const WITH_TIME: Definition =
    define("uuidv7:from(uuid)").volatility(Volatility::Volatile).kernel(&[Text], Text, with_time);

fn with_time(call: &Call) -> Result<ArrayRef> {
    let (uuids, now) =
        (call.text(0), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis());
    call.texts(&mut |row, text| {
        let random = uuids.value(row).get("00000000-0000-4".len()..).unwrap_or_default();
        write(text, format_args!("{:08x}-{:04x}-7{random}", now >> 16, now & 0xffff));
        Ok(true)
    })
}

/// A row's version, and the 48 bits before it.
fn fields(call: &Call, row: usize) -> Result<(i64, i64)> {
    let text = call.text(0).value(row);
    let mut digits = text.chars().filter(|c| *c != '-');
    let is_whole = digits.clone().count() == 32;
    let bits = digits.try_fold(0_u128, |bits, c| Some(bits << 4 | u128::from(c.to_digit(16)?)));
    let bits =
        bits.filter(|_| is_whole).ok_or_else(|| call.error(format_args!("'{text}' is no UUID")))?;
    Ok(((bits >> 76 & 0xf) as i64, (bits >> 80) as i64))
}

pub(super) fn version(call: &Call) -> Result<ArrayRef> {
    call.integers(|row| Ok(Some(fields(call, row)?.0)))
}

pub(super) fn timestamp(call: &Call) -> Result<ArrayRef> {
    call.integers(|row| match fields(call, row)? {
        (7, milliseconds) => Ok(Some(milliseconds * 1_000)),
        (version, _) => {
            Err(call.error(format_args!("it takes a UUID of version 7, not {version}")))
        }
    })
}
