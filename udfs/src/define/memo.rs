//! Reading a format, a pattern or a name once for all the rows that repeat it.

use datafusion::common::Result;

/// What `read` made of the last text that it was given.
pub(crate) struct Memo<'a, T, F> {
    read: F,
    last: Option<(&'a str, T)>,
}

impl<'a, T, F: Fn(&str) -> Result<T>> Memo<'a, T, F> {
    pub fn new(read: F) -> Self {
        Self { read, last: None }
    }

    #[inline]
    pub fn get(&mut self, text: &'a str) -> Result<&mut T> {
        // A constant is at the same address in every row.
        self.last.take_if(|(last, _)| !std::ptr::eq(*last, text) && *last != text);
        match &mut self.last {
            Some((_, value)) => Ok(value),
            empty => Ok(&mut empty.insert((text, (self.read)(text)?)).1),
        }
    }
}
