//! A script's statements are pieces of it, in order, and each is one statement on its own too.
#![no_main]

use tallyql_fuzz::split::{is_complete, split_statements};

libfuzzer_sys::fuzz_target!(|script: &str| {
    let (mut end, mut is_open) = (0, false);
    for statement in split_statements(script) {
        assert!(!is_open && statement.offset >= end && !statement.text.is_empty());
        (end, is_open) = (statement.offset + statement.text.len(), !statement.terminated);
        assert_eq!(&script[statement.offset..end], statement.text);

        // The space keeps a byte-order mark in mid-script from becoming one at the start.
        let alone = format!(" {}", statement.text);
        let again: Vec<_> = split_statements(&alone).map(|it| it.text).collect();
        assert_eq!(again, [statement.text]);
    }
    assert!(!(is_open && is_complete(script)));
});
