"""The public interface: checks arguments once, and hands plain jobs to a back end."""
