-- What is the sum of a list of lists?
SELECT sum(x) AS total
FROM unnest(flatten([[1, 2, 3], [], [40, 50]])) t(x);
