-- Which are the latest two records of each subject?
SELECT customer, max_by(amount, day, 2) AS latest_amounts
FROM 'queries/data/orders.csv'
GROUP BY customer;

-- The same, as rows.
FROM 'queries/data/orders.csv' ORDER BY day DESC LIMIT 2 BY customer;
