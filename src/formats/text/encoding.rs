//! Telling a file's encoding, and decoding it to UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// How much of a file [`Charset::declared`] wants to see: one page, which is many lines.
pub const HEAD_BYTES: usize = 4096;
/// What is decoded at once. It stays in a core's own cache.
const BUFFER_BYTES: usize = 64 << 10;
/// Room for a few characters more than were read, so that the decoder always makes progress.
const SPARE_BYTES: usize = 16;
/// Never part of UTF-8. It stands in for what cannot be decoded, to be reported with its line.
const INVALID: u8 = 0xff;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Charset(pub(super) &'static Encoding);

impl Charset {
    /// Takes the names of the WHATWG Encoding Standard, and those that Python and Windows use.
    pub fn named(label: &str) -> Option<Self> {
        let lower = label.to_ascii_lowercase();
        let standard = match lower.replace(['-', '_'], "").as_str() {
            "utf8sig" | "utf8bom" => "utf-8",
            "utf16" | "utf16le" => "utf-16le",
            "utf16be" => "utf-16be",
            "latin1" => "latin1",
            "cp874" => "windows-874",
            "cp932" | "shiftjis" => "shift_jis",
            "cp936" => "gbk",
            "cp949" | "euckr" => "euc-kr",
            "cp950" => "big5",
            "eucjp" => "euc-jp",
            "koi8r" => "koi8-r",
            "macroman" => "macintosh",
            _ => &lower,
        };
        Encoding::for_label_no_replacement(standard.as_bytes()).map(Self)
    }

    pub fn name(self) -> &'static str {
        self.0.name()
    }

    pub fn is_utf8(self) -> bool {
        self.0 == UTF_8
    }

    fn is_utf16(self) -> bool {
        self.0 == UTF_16LE || self.0 == UTF_16BE
    }

    /// Whether a line can be decoded without those before it.
    pub fn is_stateless(self) -> bool {
        self.0.is_ascii_compatible() || self.is_utf16()
    }

    /// The size of a code unit.
    pub fn unit(self) -> usize {
        1 + usize::from(self.is_utf16())
    }

    /// One byte for each code unit, with ASCII as itself. Separators and line breaks can be found in
    /// it, and an offset in it converts to one in the file.
    pub fn ascii_view(self, bytes: Vec<u8>) -> Vec<u8> {
        if !self.is_utf16() {
            return bytes;
        }
        let unit = if self.0 == UTF_16LE { u16::from_le_bytes } else { u16::from_be_bytes };
        bytes.as_chunks().0.iter().map(|&pair| unit(pair).min(0x80) as u8).collect()
    }

    pub fn decode(self, source: Box<dyn Read + Send>) -> Box<dyn Read + Send> {
        if self.is_utf8() {
            return source;
        }
        let source = BufReader::with_capacity(BUFFER_BYTES, source);
        let decoder = Some(self.0.new_decoder_without_bom_handling());
        Box::new(Decoded { source, decoder, text: io::Cursor::default() })
    }

    /// The encoding that the user has named, or that the file's first bytes show. `None` stands for
    /// UTF-8 or a code page, which only the whole text can tell apart. Fails if it is no text.
    pub fn declared(head: &[u8], named: Option<Self>) -> Result<Option<Self>, &'static str> {
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err("the encoding UTF-32 is not read; save the file as UTF-8");
        }
        let marked = Encoding::for_bom(head).map(|(encoding, _)| Self(encoding));
        // A name counts for more than a mark, except that "UTF-16" leaves the byte order open.
        if let Some(charset) = named.filter(|it| !it.is_utf16()).or(marked).or(named) {
            return Ok(Some(charset));
        }
        // In UTF-16, ASCII has a zero high byte and other characters seldom a zero low one. So zeros
        // lie eight to one on one side, and are a third of all bytes. A tenth will do for other
        // scripts, if there is also a line break in that byte order.
        let zeros = |from| head.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
        let has = |pair: &[u8; 2]| head.as_chunks().0.contains(pair);
        let is_wide = |high, low, breaks: [&[u8; 2]; 2]| {
            zeros(high) > 8 * zeros(low)
                && (3 * zeros(high) > head.len() || breaks.into_iter().any(has))
                && 10 * zeros(high) > head.len()
        };
        if is_wide(1, 0, [b"\n\0", b"\r\0"]) {
            return Ok(Some(Self(UTF_16LE)));
        }
        if is_wide(0, 1, [b"\0\n", b"\0\r"]) {
            return Ok(Some(Self(UTF_16BE)));
        }
        // A twelfth of random bytes are these control characters, and text has next to none. Valid
        // UTF-8 gets more leeway, as a control character may be its separator.
        let controls = head.iter().filter(|byte| matches!(byte, 0 | 2..9 | 14..26)).count();
        let is_utf8 = str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
        match controls > head.len() / if is_utf8 { 2 } else { 32 } {
            true => Err("this is not CSV, JSON, Parquet or Arrow, or it is damaged"),
            false => Ok(None),
        }
    }

    pub fn utf8() -> Self {
        Self(UTF_8)
    }
}

struct Decoded {
    source: BufReader<Box<dyn Read + Send>>,
    /// `None` once the source has ended.
    decoder: Option<Decoder>,
    text: io::Cursor<Vec<u8>>,
}

impl Read for Decoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.text.fill_buf()?.is_empty() {
            let Some(decoder) = &mut self.decoder else { break };
            let bytes = self.source.fill_buf()?;
            let is_last = bytes.is_empty();
            let text = self.text.get_mut();
            text.resize(bytes.len() + SPARE_BYTES, 0);
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, text, is_last);
            text.truncate(written);
            match result {
                DecoderResult::Malformed(..) => text.push(INVALID),
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                _ => {}
            }
            self.source.consume(read);
            self.text.set_position(0);
        }
        self.text.read(buffer)
    }
}
