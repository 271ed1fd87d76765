"""Pictures of labels. Nothing here knows how the labels were made."""
