-- Which numbers share each remainder by 3, and which are in the group with remainder 2?
CREATE OR REPLACE VIEW by_remainder AS
SELECT x % 3 AS remainder, group_list(x) AS numbers
FROM generate_series(1, 10) t(x)
GROUP BY remainder;

FROM by_remainder;

SELECT numbers FROM by_remainder WHERE remainder = 2;
