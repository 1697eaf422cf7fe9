-- Within each country, how old is the first person of each last name?
SELECT country, distinct_by({name: last_name, age: age}, last_name) AS people
FROM 'queries/data/people.csv'
GROUP BY country;
