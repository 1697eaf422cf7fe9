-- How do customers rank by recency, then frequency, then money, each descending and as numbers?
SELECT
  rank() OVER (ORDER BY max(day) DESC, count(*) DESC, sum(amount) DESC) AS place,
  customer,
  max(day) AS recency,
  count(*) AS frequency,
  sum(amount) AS money
FROM 'queries/data/orders.csv'
GROUP BY customer
ORDER BY place;
