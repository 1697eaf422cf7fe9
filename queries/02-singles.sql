-- Which values occur exactly once?
SELECT singles(x) AS once
FROM (VALUES (4), (5), (7), (3), (5), (4), (2), (4)) numbers(x);
