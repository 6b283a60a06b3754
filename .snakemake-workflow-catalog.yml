usage:
  mandatory-flags:
    desc: The rules come with the package pbmor. Install it first, as the README says.
  software-stack-deployment: # all jobs run in that one environment, which environment.yml pins
    conda: false
    apptainer: false
    apptainer+conda: false
    report: true
