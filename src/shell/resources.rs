//! The flags for threads and memory, which the shell and an executor share.

use tallyql::{Engine, EngineBuilder, WriteOptions};

use crate::process;

#[derive(Debug, Clone, clap::Args)]
pub struct Resources {
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// The memory that queries may hold, such as 512M or 4G [default: 80% of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,
}

impl Resources {
    /// `options` with the same threads and memory limit as the engine has.
    pub fn for_writer(&self, options: WriteOptions) -> WriteOptions {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let options = options.threads(self.threads.map_or_else(cores, usize::from));
        options.memory_limit(self.memory_limit.unwrap_or(usize::MAX))
    }

    pub fn builder(&self) -> EngineBuilder {
        let mut builder = Engine::builder();
        // Without the folder, only a query that needs one has to fail.
        if let Ok(folder) = process::scratch_folder() {
            builder = builder.temp_dir(folder);
        }
        if let Some(threads) = self.threads {
            builder = builder.threads(threads.into());
        }
        if let Some(bytes) = self.memory_limit {
            builder = builder.memory_limit(bytes);
        }
        builder
    }
}

fn parse_size(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a size such as 512M or 1.5G";
    let number = text.trim_end_matches(char::is_alphabetic);
    let shift = match text[number.len()..].to_ascii_lowercase().as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return Err(EXPECTED),
    };
    let bytes = number.trim().parse::<f64>().map_err(|_| EXPECTED)? * f64::from(shift).exp2();
    if (1.0..usize::MAX as f64).contains(&bytes) { Ok(bytes as usize) } else { Err(EXPECTED) }
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_are_powers_of_two_in_any_spelling() {
        for (text, bytes) in [("4096", 4096), ("64M", 64 << 20), ("1.5 gib", 3 << 29)] {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["", "0", "-1G", "G", "12 parsecs", "1e30", "NaN", "80%"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
