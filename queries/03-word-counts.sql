-- How often does each word of a text occur?
WITH
  page AS (SELECT 'Rain on the roof, rain on the road. The rain stops.' AS text),
  words AS (
    SELECT unnest(string_to_array(regexp_replace(lower(text), '\W+', ' ', 'g'), ' ')) AS word
    FROM page
  )
SELECT word, count(*) AS times
FROM words
WHERE word <> ''
GROUP BY word
ORDER BY times DESC;
