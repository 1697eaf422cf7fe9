-- Which are the latest two records of each subject?
SELECT customer, max_by(amount, day, 2) AS latest_amounts
FROM 'queries/data/orders.csv'
GROUP BY customer;

-- The same, as rows.
FROM max_by('queries/data/orders.csv', day, 2, per => customer);
