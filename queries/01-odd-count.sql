-- Which values occur an odd number of times?
SELECT odd_count(x) AS odd
FROM (VALUES (2), (3), (2), (4), (4), (4), (6), (8), (8)) numbers(x);
