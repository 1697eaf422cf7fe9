-- What is the product of the numbers from 1 to 20, computed in parallel?
SELECT product(x) AS factorial FROM generate_series(1, 20) t(x);
