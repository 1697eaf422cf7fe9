//! The one format that a table's files share.

use datafusion::common::{Result, plan_err};

use crate::formats::input_format::Format;
use crate::runtime::parallel;
use crate::storage::input::Input;

/// The files that hold anything, and their format, which must be `asked` if that is given.
pub(super) fn identify(
    listed: &[Input],
    asked: Option<Format>,
    threads: usize,
) -> Result<(Format, Vec<Input>)> {
    let formats = parallel::map(listed, threads, |input| Format::of(input, asked));
    let (mut common, mut inputs) = (asked, Vec::<Input>::new());
    for (input, format) in listed.iter().zip(formats) {
        let Some(format) = format? else { continue };
        let expected = *common.get_or_insert(format);
        if format != expected {
            let like = inputs.first().map(|it| format!(" like {}", it.name)).unwrap_or_default();
            return Err(input.error(format!("this is {format}, not {expected}{like}")).into());
        }
        inputs.push(input.clone());
    }
    match (common.filter(|_| !inputs.is_empty()), listed.first()) {
        (Some(format), _) => Ok((format, inputs)),
        (None, Some(first)) => Err(first.error("the file is empty").into()),
        (None, None) => plan_err!("the list of files is empty"),
    }
}

/// The first of `listed` that holds anything, and its format.
pub(super) fn first_with_data(
    listed: &[Input],
    asked: Option<Format>,
) -> Result<Option<(&Input, Format)>> {
    for input in listed {
        if let Some(format) = Format::of(input, asked)? {
            return Ok(Some((input, format)));
        }
    }
    Ok(None)
}
