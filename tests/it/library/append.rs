//! Adding rows and batches to a table.

use rust_decimal::Decimal;
use serde::Serialize;
use serde_json::json;

use super::values_in::Level;
use crate::support::{batches, engine, rows};

#[derive(Serialize)]
struct Item {
    id: usize,
    price: Decimal,
}

fn item(id: usize, price: &str) -> Item {
    Item { id, price: price.parse().unwrap() }
}

const TABLE: &str = "CREATE TABLE Items (ID INT PRIMARY KEY, note TEXT, price DECIMAL(9, 2), \
    stock INT NOT NULL DEFAULT 2 + 3)";

#[test]
fn structs_go_by_name_and_tuples_by_position_after_the_rows_that_are_there() {
    let engine = engine();
    batches(&engine, TABLE);
    assert_eq!(engine.append_rows("items", [item(2, "9.5"), item(1, "3")]).unwrap(), 2);
    assert_eq!(engine.append_rows("Items", [(7, "x", "0.25", 1)]).unwrap(), 1);
    assert_eq!(engine.append_rows("items", Vec::<Item>::new()).unwrap(), 0);
    assert_eq!(
        engine.append_batches("items", batches(&engine, "SELECT 'y' note, 0 id")).unwrap(),
        1
    );
    let expected =
        json!([[2, null, 9.5, 5], [1, null, 3.0, 5], [7, "x", 0.25, 1], [0, "y", null, 5]]);
    assert_eq!(rows(&engine, "FROM items"), expected);
}

#[test]
fn an_append_that_fails_adds_nothing_and_says_why() {
    let engine = engine();
    batches(&engine, &format!("{TABLE}; CREATE VIEW v AS FROM items"));
    let after_a_good_row = |bad| engine.append_rows("items", [item(1, "1"), bad]);
    for (refusal, expected) in [
        (after_a_good_row(item(1, "2")), "two rows have the same key (ID)"),
        (after_a_good_row(item(2, "1.005")), "field 'price': 1.005 does not fit decimal(9,2)"),
        (after_a_good_row(item(1 << 31, "1")), "field 'id': "),
        (engine.append_rows("items", [json!({"id": 1, "cost": 2})]), "field 'cost': no column"),
        (
            engine.append_rows("items", [json!({"id": 1, "stock": null})]),
            "'stock' cannot hold NULL",
        ),
        (engine.append_rows("items", [(1, "x")]), "it has 4 columns, but a row has 2 values"),
        (engine.append_batches("items", batches(&engine, "SELECT 1.5 id")), "1.5 does not fit int"),
        (engine.append_rows("v", [1]), "only a table in memory"),
        (engine.append_rows("itmes", [1]), "did you mean 'Items'?"),
    ] {
        let refusal = refusal.unwrap_err().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
    assert_eq!(rows(&engine, "FROM items"), json!([]));
}

#[test]
fn an_enum_keeps_its_order_as_its_table_grows() {
    #[derive(Debug, PartialEq, Serialize, serde::Deserialize)]
    enum Event {
        Start,
        Move { by: Vec<i32> },
    }
    let engine = engine();
    engine.register_rows::<(Level, Event)>("t", &[]).unwrap();
    let given = [(Level::High, Event::Move { by: vec![1] }), (Level::Low, Event::Start)];
    given.iter().for_each(|row| assert_eq!(engine.append_rows("t", [row]).unwrap(), 1));
    let found = engine.query("FROM t ORDER BY 1 DESC").run().unwrap().rows::<(Level, Event)>();
    assert_eq!(found.unwrap(), given);

    engine.register_iter("seen", [Level::High]).unwrap();
    let refusal = engine.append_rows("seen", [Level::Low]).unwrap_err().to_string();
    assert!(refusal.contains("without the variant Low"), "{refusal}");
}
