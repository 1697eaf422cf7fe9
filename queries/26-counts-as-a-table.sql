-- How often does each last name occur?
FROM frequencies('queries/data/people.csv', last_name);

-- The most common first names of each country, with ties.
FROM most_common('queries/data/people.csv', first_name, 1, per => country);
