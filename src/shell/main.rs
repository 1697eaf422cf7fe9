//! The `tallyql` command line and shell.
//!
//! [`args`] turns flags into settings. A [`Session`] then runs scripts, which [`script`] cuts into
//! statements and dot [`commands`], and sends their results to a [`destination`]. The scripts come
//! from flags, from standard input or from the [`editor`]. Every way out leads through [`process`].

mod args;
mod cluster;
mod commands;
mod complete;
mod console;
mod destination;
mod editor;
mod external_editor;
mod failure;
mod headings;
mod help;
mod pager;
mod paths;
mod platform;
mod process;
mod progress;
mod prompt;
mod resources;
mod script;
mod session;
mod tokens;

use std::io::{self, IsTerminal};

use args::{Args, Input};
use failure::{Failure, Result, catch_panic};
use session::Session;

fn main() {
    platform::keep_freed_memory();
    failure::silence_panics();
    let outcome = catch_panic(run);
    process::exit(outcome.map_or_else(|failure| process::report(&failure), |()| 0));
}

fn run() -> Result {
    let (args, mut inputs) = Args::read()?;
    if let Some(shell) = args.completions {
        return console::print(&args::completions(shell));
    }
    if let Some(node) = &args.node {
        return cluster::serve(node);
    }
    let data_on_stdin = args.tables.iter().any(|table| table.is_stdin());
    // With data on standard input, the shell still finds its keys on the terminal.
    let on_terminal =
        if data_on_stdin { io::stdout().is_terminal() } else { io::stdin().is_terminal() };
    let interactive = inputs.is_empty() && on_terminal;
    if inputs.is_empty() && !interactive {
        inputs.push(Input::Stdin);
    }
    if data_on_stdin && inputs.contains(&Input::Stdin) {
        let advice = "standard input cannot be both a table and the script: give SQL with -c or -f";
        return Err(Failure::Usage(advice.into()));
    }

    process::watch_signals()?;
    let mut session = Session::start(&args, commands::run)?;
    let outcome = if interactive {
        editor::run(&mut session, &args)
    } else {
        inputs.iter().try_for_each(|input| session.run_input(input))
    };
    if matches!(outcome, Ok(()) | Err(Failure::Quit)) {
        session.destination.redirect(None)?;
    }
    // The system reclaims tables and threads faster than their destructors would.
    std::mem::forget(session);
    outcome
}
