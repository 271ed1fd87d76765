"""One page for checking a run. Each image leaves a card, and the page is made from the cards."""
