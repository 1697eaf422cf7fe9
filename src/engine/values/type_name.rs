//! Reading what [`std::any::type_name`] gives.
//!
//! Only a type's crate and its own name are looked at, since the modules between them are private
//! and change between versions.

/// A type such as `core::option::Option<i64>`, without the references and pointers around it.
#[derive(Clone, Copy)]
pub(super) struct TypeName<'a>(&'a str);

impl<'a> TypeName<'a> {
    pub fn new(name: &'a str) -> Self {
        let name = Self(name.trim_start_matches([' ', '&']).trim_start_matches("mut "));
        match name.path() {
            ("alloc", "Box" | "Rc" | "Arc" | "Cow") => name.arguments().next().unwrap_or(name),
            _ => name,
        }
    }

    /// The crate and the name. Both are `[` for a slice or an array, and `(` for a tuple.
    pub fn path(self) -> (&'a str, &'a str) {
        let path = match self.0.find(['<', '>', '[', '(']) {
            Some(0) => &self.0[..1],
            end => &self.0[..end.unwrap_or(self.0.len())],
        };
        (path.split(':').next().unwrap_or(path), path.rsplit(':').next().unwrap_or(path))
    }

    /// The types in its brackets. An array's length follows the type of its items.
    pub fn arguments(self) -> impl Iterator<Item = Self> {
        let inner =
            self.0.find(['<', '[', '(']).and_then(|at| self.0.get(at + 1..self.0.len() - 1));
        let mut depth = 0;
        let is_separator = move |character| {
            match character {
                '<' | '[' | '(' => depth += 1,
                '>' | ']' | ')' => depth -= 1,
                _ => {}
            }
            depth == 0 && matches!(character, ',' | ';')
        };
        let parts = inner.unwrap_or_default().split(is_separator).map(str::trim);
        parts.filter(|part| !part.is_empty() && !part.starts_with('\'')).map(Self::new)
    }

    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// Whether it is a map whose values have one type. serde presents more as maps: a struct with a
    /// flattened field, and an object of JSON.
    pub fn is_map(self) -> bool {
        matches!(self.path().1, "HashMap" | "BTreeMap" | "IndexMap" | "AHashMap")
            && self.arguments().nth(1).is_some_and(|value| !value.is_json())
    }

    pub fn is_json(self) -> bool {
        self.0.starts_with("serde_json::")
    }
}
