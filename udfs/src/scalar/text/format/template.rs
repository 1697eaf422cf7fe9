//! Reading `{:>8.2f}` and `%8.2f`. An error completes the sentence "the format …".

use std::iter::Peekable;
use std::str::Chars;

pub(crate) enum Piece {
    Literal(String),
    Field(Spec),
}

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Fixed(usize),
    Argument(usize),
}

/// How to show one value.
pub(crate) struct Spec {
    pub argument: usize,
    pub fill: char,
    /// One of `<`, `>` and `^`, or `=` for padding after the sign.
    pub align: Option<char>,
    /// What stands before a number that is not negative.
    pub sign: Option<char>,
    /// Whether a number shows its base, as in `0x`.
    pub has_prefix: bool,
    pub width: Count,
    pub thousands: Option<char>,
    pub precision: Option<Count>,
    /// A letter such as `d` or `f`, or a space for the value's own form.
    pub kind: char,
    pub is_printf: bool,
}

impl Spec {
    fn new(is_printf: bool) -> Self {
        let (align, width) = (is_printf.then_some('>'), Count::Fixed(0));
        let (sign, thousands, precision) = (None, None, None);
        Self {
            argument: 0,
            fill: ' ',
            align,
            sign,
            has_prefix: false,
            width,
            thousands,
            precision,
            kind: ' ',
            is_printf,
        }
    }
}

struct Reader<'a> {
    chars: Peekable<Chars<'a>>,
    /// The argument for the next field that names none.
    next: usize,
}

impl Reader<'_> {
    fn take(&mut self, any_of: &str) -> Option<char> {
        self.chars.next_if(|c| any_of.contains(*c))
    }

    fn number(&mut self) -> Option<usize> {
        let digits = std::iter::from_fn(|| {
            self.take("0123456789")?.to_digit(10).map(|digit| digit as usize)
        });
        digits.reduce(|number, digit| number.saturating_mul(10).saturating_add(digit))
    }

    fn next_argument(&mut self) -> usize {
        self.next += 1;
        self.next - 1
    }

    /// Digits, or an argument as `{}`, `{1}` or `*`.
    fn count(&mut self, opening: &str) -> Option<Count> {
        let Some(opening) = self.take(opening) else { return self.number().map(Count::Fixed) };
        let at = self.number().unwrap_or_else(|| self.next_argument());
        (opening == '*' || self.take("}").is_some()).then_some(Count::Argument(at))
    }

    fn in_braces(&mut self) -> Result<Spec, String> {
        let mut spec = Spec::new(false);
        spec.argument = self.number().unwrap_or_else(|| self.next_argument());
        if self.take(":").is_some() {
            let mut ahead = self.chars.clone();
            if let (Some(fill), Some('<' | '>' | '^' | '=')) =
                (ahead.next_if(|c| *c != '}'), ahead.next())
            {
                spec.fill = fill;
                self.chars.next();
            }
            spec.align = self.take("<>^=");
            spec.sign = self.take("+- ").filter(|sign| *sign != '-');
            spec.thousands = self.thousands();
            spec.has_prefix = self.take("#").is_some();
            if self.take("0").is_some() && spec.align.is_none() {
                (spec.fill, spec.align) = ('0', Some('='));
            }
            spec.width = self.count("{").unwrap_or(spec.width);
            spec.thousands = self.thousands().or(spec.thousands);
            if self.take(".").is_some() {
                spec.precision = Some(self.count("{").ok_or("has no precision after a point")?);
            }
            spec.kind = self.take("bBcdeEfFgGosxX%").unwrap_or(' ');
        }
        self.take("}")
            .map(|_| spec)
            .ok_or_else(|| "has a field that is not like {}, {1} or {:>8.2f}".into())
    }

    /// A usual separator, or any after `t`.
    fn thousands(&mut self) -> Option<char> {
        self.take(",_'").or_else(|| self.take("t").and_then(|_| self.chars.next()))
    }

    fn after_percent(&mut self) -> Result<Spec, String> {
        let (mut spec, start) = (Spec::new(true), self.chars.clone());
        let position = self.number().filter(|_| self.take("$").is_some());
        if position.is_none() {
            self.chars = start;
        }
        while let Some(flag) = self.take("-+ #0,_'") {
            match flag {
                '-' => (spec.fill, spec.align) = (' ', Some('<')),
                '0' if spec.align != Some('<') => (spec.fill, spec.align) = ('0', Some('=')),
                '+' | ' ' if spec.sign != Some('+') => spec.sign = Some(flag),
                '#' => spec.has_prefix = true,
                ',' | '_' | '\'' => spec.thousands = Some(flag),
                _ => {}
            }
        }
        spec.width = self.count("*").unwrap_or(spec.width);
        let precision = self.take(".").map(|_| self.count("*"));
        while self.take("hlLjzt").is_some() {}
        spec.kind =
            self.take("bBcdeEfFgGiosuxX").ok_or("has a field that is not like %s, %d or %8.2f")?;
        match precision {
            // A bare point separates the thousands of an integer.
            Some(None) if spec.kind == 'd' => spec.thousands = Some('.'),
            _ => spec.precision = precision.map(|count| count.unwrap_or(Count::Fixed(0))),
        }
        spec.argument = position.map_or_else(|| self.next_argument(), |at| at.wrapping_sub(1));
        Ok(spec)
    }
}

/// The pieces of a template in which `marks`, unless they are doubled, are special.
fn pieces(
    template: &str,
    marks: &str,
    field: fn(&mut Reader) -> Result<Spec, String>,
) -> Result<Vec<Piece>, String> {
    let (mut reader, mut pieces) =
        (Reader { chars: template.chars().peekable(), next: 0 }, Vec::new());
    while let Some(c) = reader.chars.next() {
        let is_special = marks.contains(c) && reader.chars.next_if_eq(&c).is_none();
        match pieces.last_mut() {
            _ if is_special && c == '}' => return Err("has a lone }: write }} for a brace".into()),
            _ if is_special => pieces.push(Piece::Field(field(&mut reader)?)),
            Some(Piece::Literal(literal)) => literal.push(c),
            _ => pieces.push(Piece::Literal(c.into())),
        }
    }
    Ok(pieces)
}

pub(crate) fn braces(template: &str) -> Result<Vec<Piece>, String> {
    pieces(template, "{}", |reader| reader.in_braces())
}

pub(crate) fn percents(template: &str) -> Result<Vec<Piece>, String> {
    pieces(template, "%", |reader| reader.after_percent())
}
