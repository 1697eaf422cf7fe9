//! Unpacking compressed files.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use super::compression::Compression;

/// `zstd --long=31` writes the longest window there is. The library's default limit is 2^27.
const ZSTD_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };
/// The size of the buffer that flate2 gives its own readers.
const GZIP_BUFFER_BYTES: usize = 32 << 10;

impl Compression {
    /// The content of `packed`, which is a whole file.
    pub(super) fn unpack(self, packed: impl Read + Send + 'static) -> io::Result<Unpacked> {
        let decoder: Box<dyn Read + Send> = match self {
            Self::Gzip => {
                let packed = BufReader::with_capacity(GZIP_BUFFER_BYTES, packed);
                Box::new(GzipMembers(Some(GzDecoder::new(packed))))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::new(packed)?;
                decoder.window_log_max(ZSTD_WINDOW_LOG)?;
                Box::new(decoder)
            }
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(packed)),
            Self::Xz => Box::new(liblzma::read::XzDecoder::new_multi_decoder(packed)),
        };
        Ok(Unpacked { decoder, compression: self })
    }
}

/// A decoder whose errors say what they mean to the user.
pub(super) struct Unpacked {
    decoder: Box<dyn Read + Send>,
    compression: Compression,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let name = self.compression.name();
            io::Error::other(format!("the {name} data is damaged or truncated: {error}"))
        })
    }
}

/// Each member of a gzip file in turn. Unlike flate2's `MultiGzDecoder`, it passes over the zeros
/// with which `tar` and `dd` pad a file to whole blocks, as `gzip` itself does.
struct GzipMembers<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for GzipMembers<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let has_more = skip_zeros(member.get_mut())?;
            self.0 = self.0.take().filter(|_| has_more).map(|it| GzDecoder::new(it.into_inner()));
        }
        Ok(0)
    }
}

/// Returns whether anything follows them.
fn skip_zeros(bytes: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let buffered = bytes.fill_buf()?;
        match buffered.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!buffered.is_empty()),
            zeros => bytes.consume(zeros),
        }
    }
}
