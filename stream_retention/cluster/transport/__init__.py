"""What a group needs of Kafka: clients, topics, membership, transactions and changelogs."""
