-- Who is the first person with each first name, a missing name included?
FROM distinct_by('queries/data/people.csv', first_name);
