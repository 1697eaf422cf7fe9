-- What are the first eleven powers of two?
-- Past 2^62 this would be an overflow error, never a wrapped number.
WITH RECURSIVE powers(exponent, power) AS (
  SELECT 0, 1
  UNION ALL
  SELECT exponent + 1, power * 2 FROM powers WHERE exponent < 10
)
SELECT group_list(power ORDER BY exponent) AS powers FROM powers;
