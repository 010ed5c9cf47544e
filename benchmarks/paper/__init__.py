"""The experiments of Ndiaye and Takeuchi (NeurIPS 2019), rerun with conformald's engine."""
