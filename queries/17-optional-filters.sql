-- Which people match only those parameters that were given?
-- Change the arguments of EXECUTE. From the command line, write $name for $1 and so on, and pass
-- --param name=Ada, or --param name alone to leave that filter out.
PREPARE matching AS
FROM 'queries/data/people.csv'
WHERE ($1 IS NULL OR first_name = $1)
  AND ($2 IS NULL OR last_name = $2)
  AND ($3 IS NULL OR country = $3);

EXECUTE matching('Ada', NULL, 'uk');

DEALLOCATE matching;
