//! Guessing the code page of text that is not UTF-8.

use std::collections::HashSet;
use std::io::{self, BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{EUC_JP, Encoding, WINDOWS_1251};

use super::encoding::Charset;

/// The guess rests on about this much text, from the lines that are not plain ASCII.
const SAMPLE_BYTES: usize = 64 << 10;
/// Accented letters in a code page of single bytes seldom form valid UTF-8 by chance. If they do as
/// often as once in this many times, the file is UTF-8 with stray bytes.
const INVALID_RUNS_PER_VALID: usize = 20;

impl Charset {
    /// The code page of a file that is not valid UTF-8, or `None` if too much of it is UTF-8 for
    /// any code page to be right.
    pub fn guess_legacy(source: impl Read) -> io::Result<Option<Self>> {
        let text = accented_lines(source)?;
        let guess = guess(&text);
        let runs = text.split(u8::is_ascii).filter(|run| !run.is_empty());
        let (valid, invalid): (Vec<_>, Vec<_>) = runs.partition(|run| str::from_utf8(run).is_ok());
        // Short words in the East Asian code pages are often valid UTF-8 by chance.
        let is_mixed = match guess.is_single_byte() {
            true => INVALID_RUNS_PER_VALID * valid.len() >= invalid.len(),
            false => valid.concat().len() > invalid.concat().len(),
        };
        Ok((!is_mixed && !invalid.is_empty()).then_some(Self(guess)))
    }
}

fn accented_lines(source: impl Read) -> io::Result<Vec<u8>> {
    let (mut source, mut lines, mut block) = (BufReader::new(source), Vec::new(), Vec::new());
    while lines.len() < SAMPLE_BYTES {
        block.clear();
        source.by_ref().take(SAMPLE_BYTES as u64).read_to_end(&mut block)?;
        source.by_ref().take(SAMPLE_BYTES as u64).read_until(b'\n', &mut block)?;
        if block.is_empty() {
            break;
        }
        if !block.is_ascii() {
            let accented =
                block.split_inclusive(|&it| it == b'\n' || it == b'\r').filter(|it| !it.is_ascii());
            lines.extend(accented.flatten());
        }
    }
    Ok(lines)
}

/// chardetng is made for pages of prose, and a table may have only one short word. If its answer
/// decodes to nonsense, the commonest code pages of other scripts are tried.
fn guess(text: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(text, false);
    let from = |country: Option<&[u8]>| detector.guess(country, Utf8Detection::Deny);
    let accents: HashSet<_> = text.iter().filter(|byte| !byte.is_ascii()).collect();
    let first = from((accents.len() == 1).then_some(b"fr"));
    let asian = [b"jp", b"kr", b"cn"].map(|country| from(Some(country)));
    let asian = asian.into_iter().filter(|&it| it != EUC_JP);
    let mut guesses = [first, WINDOWS_1251].into_iter().chain(asian);
    guesses.find(|encoding| spells_words(&encoding.decode(text).0)).unwrap_or(first)
}

/// Whether most words that have nothing of ASCII look like words, as `Èâàí` and `“Ś‹ž` do not.
fn spells_words(text: &str) -> bool {
    let words = text.split(|it: char| it.is_ascii() && !it.is_ascii_alphabetic());
    let foreign =
        words.filter(|word| word.chars().nth(1).is_some() && word.bytes().all(|it| it > 127));
    let is_word = |word: &&str| {
        let is_other_script = |it: char| (it > '\u{36f}' && it.is_alphabetic()) || it >= '\u{3000}';
        let mut pairs = word.chars().zip(word.chars().skip(1));
        word.chars().all(|it| is_other_script(it) && it != char::REPLACEMENT_CHARACTER)
            && !pairs.any(|(left, right)| left.is_lowercase() && right.is_uppercase())
    };
    let (good, bad): (Vec<_>, Vec<_>) = foreign.partition(is_word);
    // Such words as `m³` and `Köln` count for the code page, as `°±` counts against it.
    let accented = text.split(|it: char| !it.is_alphanumeric());
    let mixed =
        accented.filter(|it| !it.is_ascii() && it.bytes().any(|it| it.is_ascii_alphabetic()));
    good.len() + mixed.count() >= bad.len()
}
