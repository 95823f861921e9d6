"""Stand-ins for the chat services, written from their documentation. They refuse what those refuse."""
