-- What can tallyql do in one call? A tour, to run from the repository's root.

-- Values that occur an odd number of times, and exactly once, in the order first seen.
SELECT odd_count(x) AS odd, singles(x) AS once
FROM (VALUES (2), (3), (2), (4), (4), (4), (6), (8), (8)) numbers(x);

-- A file is a table. Every item tied for the lowest stock, and for the highest.
SELECT min_all(item, stock) AS lowest, max_all(item, stock) AS highest
FROM 'queries/data/widgets.csv';

-- Groups and their lists come in the file's order, at any thread count.
SELECT kind, group_list(item) AS items, max_by(item, price) AS dearest
FROM 'queries/data/widgets.csv'
GROUP BY kind;

-- The first row for each key.
SELECT DISTINCT ON (country) *
FROM 'queries/data/people.csv';

-- Each customer's two latest orders.
FROM 'queries/data/orders.csv'
ORDER BY customer, day DESC
LIMIT 2 BY customer;

-- How each service's status changed, without the repeats.
SELECT service, collapse(status) AS changes, mode(status) AS usually
FROM 'queries/data/log.csv'
GROUP BY service;
