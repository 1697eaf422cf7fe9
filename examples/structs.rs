//! A `Vec` of structs in, and the rows tied for the lowest stock out, as structs.
//!
//!     cargo run --example structs

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
struct Widget {
    item: String,
    stock: u32,
}

#[derive(Deserialize)]
struct Answer {
    lowest: Vec<Widget>,
}

fn main() -> tallyql::Result<()> {
    let widgets = [("nut", 4), ("washer", 2), ("bolt", 9), ("clip", 2)]
        .map(|(item, stock)| Widget { item: item.to_owned(), stock });

    let engine = tallyql::Engine::new()?;
    engine.register_rows("widgets", &widgets)?;
    let query = engine.query("SELECT min_all(w, stock) AS lowest FROM widgets w");
    for Answer { lowest } in query.run()?.rows()? {
        println!("{lowest:?}");
    }
    Ok(())
}
